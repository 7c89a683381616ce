"""A segment's value and greeks as functions of its state, fitted backwards in time on risk-neutral paths.

The value is that of claims less fees still to come. It is (A + B)·f(x, factors), with A and B the accounts
and bases in force and x = A/(A + B). Each month is one regression on functions of the state, and on those
functions times the month's moves in equity, rate and variance, as in the hedged Monte Carlo of Potters,
Bouchaud and Sestovic (2001). The moves' coefficients are the greeks. It has two targets:

- for the value, the path's own later net cost less its later hedge gains, so that no error of fit builds up;
- for the greeks, the month's net cost plus the next month's fitted value, which has far less noise.

Known bias: policies that differ are summed into one state, and a few factors stand for a fund's history.
"""

import math
from dataclasses import dataclass

import numpy as np

from assets.funds.prices import unit_prices
from assets.hedging.holdings import ratio
from assets.hedging.valuation_dates import HedgeMarket, PathGreeks
from esg.arrays import Floats, Ints
from esg.core.parallel import spans
from esg.models.scenario_set import ScenarioSet
from esg.paths import Paths, chunk_size
from esg.simulation.simulate import Simulated
from liabilities.engine.layout import LANES
from liabilities.hedging.regression import Surface, evaluate, regress, varies
from liabilities.hedging.state import FACTORS, Segment, State

VALUE, DELTA, RHO, VEGA = range(4)
_RATE, _VOL = 1, 2
_DISPERSION = 0.5  # the largest change in the logarithm of the opening accounts
_FIRST_KNOTS = 14  # and one more each month, as the states spread out
_GAMMA_BUMP = 0.05
_PATH_MONTHS, _POLICY_MONTHS = 2e6, 2e9  # what a segment's fit may take, for memory and for time


@dataclass(frozen=True)
class Fitted:
    segment: Segment
    count: int  # of the paths that it was fitted on
    terms: Ints
    surfaces: list[Surface]  # by month

    def along(self, market: HedgeMarket, state: State, *, gamma: bool = False) -> tuple[Floats, PathGreeks]:
        """The value and greeks on each of the state's dates. A month's functions serve all its dates."""
        size, weights = state.account + state.base, state.weights
        outputs = self._outputs(state, 1.0)
        mix = self.segment.mix(market.paths.assets, market.rows)[:, None, None]
        greeks = {
            "delta": weights * (state.account * outputs[DELTA]),
            "rho": (size * outputs[RHO])[None],
            "vega": mix * (size * outputs[VEGA]),
        }
        if gamma:
            up, down = (self._outputs(state, 1 + bump)[DELTA] for bump in (_GAMMA_BUMP, -_GAMMA_BUMP))
            greeks["gamma"] = weights**2 * (state.account * (up - down) / (2 * _GAMMA_BUMP))
        return size * outputs[VALUE], greeks

    def beyond(self, state: State) -> Floats:
        """The accounts and bases of each date and scenario, where x is outside the range that was fitted."""
        size = state.account + state.base
        edges = np.array([surface.knots[[0, -1]] for surface in self.surfaces])
        low, high = edges.repeat(len(size) // len(edges), axis=0).T[..., None]
        x = ratio(state.account, size)
        return size * ((x < low - 1e-4) | (x > high + 1e-4))

    def _outputs(self, state: State, growth: float) -> Floats:
        x = ratio(growth * state.account, growth * state.account + state.base)
        out, per_month = np.zeros((len(x), 4, x.shape[1])), len(x) // len(self.surfaces)
        by_date = state.factors.swapaxes(0, 1).copy()
        by_date[:, FACTORS.index("growth")] += math.log(growth)
        for date, factors in enumerate(by_date):
            evaluate(self.terms, *self.surfaces[date // per_month], x[date], factors, out[date])
        return out.swapaxes(0, 1)


def pricing_model(model: ScenarioSet, stream: int) -> ScenarioSet:
    """The set's market under the risk-neutral measure, on random numbers that the set does not use."""
    equity = {
        name: asset.replace(drift=None, risk_premium=None) if name in model.risky_assets else asset
        for name, asset in model.equity.items()
    }
    seed = (model.seed + stream * 0x9E3779B97F4A7C15) % 2**63
    plain = {"antithetic": False, "sobol": False, "precision": "float64", "count": 1, "years": None}
    return model.replace(measure="risk_neutral", equity=equity, seed=seed, **plain)


def fit_segment(model: ScenarioSet, count: int | None, segment: Segment) -> Fitted:
    """`model` is a `pricing_model`. Without a `count`, a long or large segment gets fewer paths."""
    months = segment.book.months
    affordable = min(max(_PATH_MONTHS / months, 4096), _POLICY_MONTHS / segment.book.cohorts["months"].sum())
    count = count or LANES * math.ceil(np.clip(affordable, 2048, 32768) / LANES)
    sample = _sample(segment, Simulated(model.replace(count=count, years=months / 12)))
    knots = int(np.clip(math.sqrt(count) / 5, 8, 48))
    terms, penalties = _terms(sample, count / knots)
    of_value = terms[:, 0] == VALUE
    surfaces: list[Surface] = []
    hedged, fitted = np.zeros((2, count))  # next month's two targets, discounted to time 0
    for month in reversed(range(months)):
        (x, worth, net_cost), moves, factors = np.split(sample[month].astype(float), [3, 7])
        if surfaces:  # Next month's greeks have not seen this month's moves, so these gains have mean zero.
            gains = moves[DELTA:] * _outputs(terms, ~of_value, surfaces[-1], x, factors)[DELTA:]
            hedged -= worth * gains.sum(axis=0)
        hedged += net_cost
        targets = ratio(np.array([hedged, fitted + net_cost]), worth)
        both = regress(terms, penalties, min(knots, _FIRST_KNOTS + month), x, factors, moves, targets)
        chosen = np.where(of_value, both.coefficients[..., 0], both.coefficients[..., 1])
        surfaces.append(both._replace(coefficients=np.ascontiguousarray(chosen)))
        fitted = worth * _outputs(terms, of_value, surfaces[-1], x, factors)[VALUE]
    return Fitted(segment, count, terms, surfaces[::-1])


def _outputs(terms: Ints, wanted: np.ndarray, surface: Surface, x: Floats, factors: Floats) -> Floats:
    out = np.zeros((4, len(x)))
    knots, scaling, coefficients = surface
    evaluate(terms[wanted], knots, scaling, np.ascontiguousarray(coefficients[:, wanted]), x, factors, out)
    return out


def _sample(segment: Segment, source: Simulated) -> np.ndarray:
    """(month, row, scenario). The rows: x, D·(A + B), net cost, the four outputs' moves, and the factors.

    Each lot of scenarios starts from other accounts, most of them near today's, so that the fit also covers
    states that risk-neutral paths seldom reach.
    """
    months = segment.book.months
    sample = np.empty((months, 7 + len(FACTORS), source.count), np.float32)
    lots = spans(source.count, min(chunk_size(source), LANES * max(1, source.count // (48 * LANES))))
    reach = _reach(segment, source.paths(lots[0]))
    for lot, place in zip(lots, np.linspace(-1, 1, len(lots)), strict=True):
        market = HedgeMarket.of(source.paths(lot), months)
        state = segment.scaled(math.exp(reach * place**3)).state(market)
        size, moves = state.account + state.base, market.increments
        x, mix = ratio(state.account, size), segment.mix(source.assets, market.rows)
        equity, variance = (
            x * (state.weights * moves["delta"]).sum(axis=0),
            np.einsum("i,ids->ds", mix, moves["vega"]),
        )
        rows = x, size * market.discount[:-1], state.net_cost, 1.0, equity, moves["rho"][0], variance
        for row, values in enumerate((*rows, *state.factors)):
            sample[:, row, lot.start : lot.stop] = np.asarray(values)
        sample[:, 3:7, lot.start : lot.stop] *= sample[:, 1:2, lot.start : lot.stop] > 0
    return sample


def _reach(segment: Segment, pilot: Paths) -> float:
    """Starts much further apart than a quiet fund ever moves would spread the knots too thinly."""
    ends = sum(share * unit_prices(fund, pilot)[-1] for fund, share in segment.funds)
    return min(_DISPERSION, 2 * float(np.log(np.maximum(ends, 0.01)).std()))


def _terms(sample: np.ndarray, per_knot: float) -> tuple[Ints, Floats]:
    """The terms that this segment has a use for, and their penalties.

    These are in scenarios of a usual move. They settle what few scenarios bear on, such as the last accounts
    that are not empty.
    """
    moving = np.asarray(varies(sample[:, 3:]).any(axis=0))
    factors = [0, *(1 + np.flatnonzero(moving[4:]))]
    market = [i for i in factors if i <= _VOL]
    terms = [(VALUE, i, 0) for i in factors] + [(VALUE, i, i) for i in factors[1:]]
    terms += [(VALUE, _RATE, _VOL)] * (len(market) == 3)
    terms += [(DELTA, i, 0) for i in factors if moving[DELTA]]
    terms += [(greek, i, 0) for greek in (RHO, VEGA) for i in market if moving[greek]]
    stiffness = [0.1 if output <= DELTA and i == 0 else 0.3 * per_knot for output, i, _ in terms]
    ridge = [1e-9] + [0.25] * (len(terms) - 1)
    moves = sample[:, 3:7]
    usual = ratio(np.einsum("mos,mos->o", moves, moves, dtype=float), np.count_nonzero(moves, axis=(0, 2)))
    table = np.array(terms)
    return table, np.array([stiffness, ridge]) * (usual[table[:, 0]] + 1e-30)
