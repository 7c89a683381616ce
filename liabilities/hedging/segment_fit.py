"""A segment's value and greeks as functions of its state, by least-squares Monte Carlo (LSMC).

The value is that of future claims less fees. It is modelled as (A + B)·f(x, factors), where A and B are the
account value and benefit base in force and x = A/(A + B). Working backwards over risk-neutral scenarios, each
month is one regression on functions of the state, and on those functions times the month's martingale
increments of equity, rates and variance. This is the hedged Monte Carlo method of Potters, Bouchaud and
Sestovic (2001), in which the increments' coefficients are the greeks. The regression has two targets:

- for the value, the path's realised future net cost less hedge gains, so that fitting errors do not build up;
- for the greeks, the month's net cost plus the next month's fitted value, which has much lower variance.

Known bias: different policies are summed into one state, and a few factors stand for a fund's history.
"""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from assets.funds.prices import unit_prices
from assets.hedging.holdings import ratio
from assets.hedging.valuation_dates import HedgeMarket, PathGreeks
from esg.arrays import Floats, Ints
from esg.core.parallel import spans
from esg.models.scenario_set import ScenarioSet
from esg.paths import Paths, chunk_size
from esg.simulation.simulate import Simulated
from liabilities.engine.projection import LANES
from liabilities.hedging.regression import Surface, evaluate, regress, varies
from liabilities.hedging.state import FACTORS, Segment, State

VALUE, DELTA, VEGA, RHO = range(4)  # Each further factor of the short rate has its rho after these.
_VOL = 2  # its position among the standardised factors, after the constant and the short rate
_DISPERSION = 0.5  # the largest change in the logarithm of the opening accounts
_FIRST_KNOTS = 14  # and one more each month, as the states spread out
_GAMMA_BUMP = 0.05
_PATH_MONTHS = 2e6  # the memory budget of one segment's fit
_POLICY_MONTHS = 2e9  # its time budget


@dataclass(frozen=True)
class SegmentFit:
    """The fitted regressions of one segment."""

    segment: Segment
    count: int  # the number of fitting scenarios
    terms: Ints
    surfaces: list[Surface]  # by month

    def evaluate(
        self, market: HedgeMarket, state: State, *, gamma: bool = False
    ) -> tuple[Floats, PathGreeks]:
        """The value and greeks on each of the state's dates. Dates within a month use that month's fit."""
        size = state.account + state.base
        outputs = self._outputs(state, 1.0)
        shares = self.segment.index_shares(market.paths.assets, market.rows)[:, None, None]
        greeks = {
            "delta": state.weights * (state.account * outputs[DELTA]),
            "rho": size * outputs[RHO:],
            "vega": shares * (size * outputs[VEGA]),
        }
        if gamma:
            up, down = (self._outputs(state, 1 + bump)[DELTA] for bump in (_GAMMA_BUMP, -_GAMMA_BUMP))
            greeks["gamma"] = state.weights**2 * (state.account * (up - down) / (2 * _GAMMA_BUMP))
        return size * outputs[VALUE], greeks

    def extrapolated(self, state: State) -> Floats:
        """Account value plus benefit base where x is outside the fitted range, and 0 elsewhere."""
        size = state.account + state.base
        edges = np.array([surface.knots[[0, -1]] for surface in self.surfaces])
        low, high = edges.repeat(len(size) // len(edges), axis=0).T[..., None]
        x = ratio(state.account, size)
        return size * ((x < low - 1e-4) | (x > high + 1e-4))

    def _outputs(self, state: State, growth: float) -> Floats:
        x = ratio(growth * state.account, growth * state.account + state.base)
        out = np.zeros((len(x), _output_count(len(state.factors)), x.shape[1]))
        per_month = len(x) // len(self.surfaces)
        by_date = state.factors.swapaxes(0, 1).copy()
        by_date[:, FACTORS.index("growth")] += math.log(growth)
        for date, factors in enumerate(by_date):
            evaluate(self.terms, *self.surfaces[date // per_month], x[date], factors, out[date])
        return out.swapaxes(0, 1)


def pricing_model(model: ScenarioSet, stream: int) -> ScenarioSet:
    """The same market under the risk-neutral measure, with an independent stream of random numbers."""
    equity = {
        name: asset.replace(drift=None, risk_premium=None) if name in model.risky_assets else asset
        for name, asset in model.equity.items()
    }
    seed = (model.seed + stream * 0x9E3779B97F4A7C15) % 2**63
    plain = {"antithetic": False, "sobol": False, "precision": "float64", "count": 1, "years": None}
    return model.with_brownian_correlations().replace(
        measure="risk_neutral", equity=equity, seed=seed, **plain
    )


def fit_segment(model: ScenarioSet, count: int | None, segment: Segment) -> SegmentFit:
    """Fit a segment in a `pricing_model`. Without a `count`, a long or large segment gets fewer scenarios."""
    months = segment.book.months
    affordable = min(max(_PATH_MONTHS / months, 4096), _POLICY_MONTHS / segment.book.cohorts["months"].sum())
    count = count or LANES * math.ceil(np.clip(affordable, 2048, 32768) / LANES)
    sample = _regression_data(segment, Simulated(model.replace(count=count, years=months / 12)))
    knots = int(np.clip(math.sqrt(count) / 5, 8, 48))
    outputs = RHO + len(model.rates.factors)
    terms, penalties = _terms(sample, outputs, count / knots)
    of_value = terms[:, 0] == VALUE
    surfaces: list[Surface] = []
    hedged, fitted = np.zeros((2, count))  # next month's two targets, discounted to time 0
    for month in reversed(range(months)):
        (x, scale, net_cost), increments, factors = np.split(sample[month].astype(float), [3, 3 + outputs])
        if surfaces:  # Next month's greeks were not fitted to these increments, so the gains have mean 0.
            gains = increments[DELTA:] * _outputs(terms, ~of_value, surfaces[-1], x, factors)[DELTA:]
            hedged -= scale * gains.sum(axis=0)
        hedged += net_cost
        targets = ratio(np.array([hedged, fitted + net_cost]), scale)
        both = regress(terms, penalties, min(knots, _FIRST_KNOTS + month), x, factors, increments, targets)
        chosen = np.where(of_value, both.coefficients[..., 0], both.coefficients[..., 1])
        surfaces.append(both._replace(coefficients=np.ascontiguousarray(chosen)))
        fitted = scale * _outputs(terms, of_value, surfaces[-1], x, factors)[VALUE]
    return SegmentFit(segment, count, terms, surfaces[::-1])


def _output_count(factor_count: int) -> int:
    return RHO + 1 + factor_count - len(FACTORS)


def _outputs(terms: Ints, wanted: np.ndarray, surface: Surface, x: Floats, factors: Floats) -> Floats:
    out = np.zeros((_output_count(len(factors)), len(x)))
    knots, scaling, coefficients = surface
    evaluate(terms[wanted], knots, scaling, np.ascontiguousarray(coefficients[:, wanted]), x, factors, out)
    return out


def _regression_data(segment: Segment, source: Simulated) -> np.ndarray:
    """The regression data, with shape (month, row, scenario).

    The rows are x, the discounted A + B, net cost, the outputs' increments, and the factors. Each chunk
    of scenarios starts from different account values, mostly near today's, so that the fit also covers
    states that risk-neutral paths seldom reach.
    """
    months = segment.book.months
    factor_count = len(FACTORS) + len(source.model.rates.factors) - 1
    first_factor = 3 + _output_count(factor_count)
    sample = np.empty((months, first_factor + factor_count, source.count), np.float32)
    chunks = spans(source.count, min(chunk_size(source), LANES * max(1, source.count // (48 * LANES))))
    dispersion = _dispersion(segment, source.paths(chunks[0]))
    for chunk, position in zip(chunks, np.linspace(-1, 1, len(chunks)), strict=True):
        market = HedgeMarket.of(source.paths(chunk), months)
        state = segment.scaled(math.exp(dispersion * position**3)).state(market)
        size = state.account + state.base
        x = ratio(state.account, size)
        increments = market.increments
        equity = x * (state.weights * increments["delta"]).sum(axis=0)
        shares = segment.index_shares(source.assets, market.rows)
        variance = np.einsum("i,ids->ds", shares, increments["vega"])
        rows = x, size * market.discount[:-1], state.net_cost, 1.0, equity, variance, *increments["rho"]
        for row, values in enumerate((*rows, *state.factors)):
            sample[:, row, chunk.start : chunk.stop] = np.asarray(values)
        sample[:, 3:first_factor, chunk.start : chunk.stop] *= sample[:, 1:2, chunk.start : chunk.stop] > 0
    return sample


def _dispersion(segment: Segment, pilot: Paths) -> float:
    """The range of log opening accounts. It is narrower for a low-volatility fund, to keep knots dense."""
    ends = sum(share * unit_prices(fund, pilot)[-1] for fund, share in segment.funds)
    return min(_DISPERSION, 2 * float(np.log(np.maximum(ends, 0.01)).std()))


def _terms(sample: np.ndarray, outputs: int, per_knot: float) -> tuple[Ints, Floats]:
    """The regression terms that vary for this segment, and their smoothness and ridge penalties.

    A penalty of 1 has the weight of one scenario with a typical increment. The penalties stabilise the fit
    where data are sparse, such as when nearly all accounts are exhausted.
    """
    varying = np.asarray(varies(sample[:, 3:]).any(axis=0))
    factors = [0, *(1 + np.flatnonzero(varying[outputs:]))]
    market = [i for i in factors if i <= _VOL or i > len(FACTORS)]
    terms = [(VALUE, i, 0) for i in factors] + [(VALUE, i, i) for i in factors[1:]]
    terms += [(VALUE, i, j) for i, j in combinations(market[1:], 2)]
    terms += [(DELTA, i, 0) for i in factors if varying[DELTA]]
    terms += [(greek, i, 0) for greek in range(VEGA, outputs) for i in market if varying[greek]]
    smoothness = [0.1 if output <= DELTA and i == 0 else 0.3 * per_knot for output, i, _ in terms]
    ridge = [1e-9] + [0.25] * (len(terms) - 1)
    increments = sample[:, 3 : 3 + outputs]
    squares = np.einsum("mos,mos->o", increments, increments, dtype=float)
    mean_squares = ratio(squares, np.count_nonzero(increments, axis=(0, 2)))
    table = np.array(terms)
    return table, np.array([smoothness, ridge]) * (mean_squares[table[:, 0]] + 1e-30)
