"""A cell's value and greeks as functions of its state, by least-squares Monte Carlo (LSMC).

Working backwards over risk-neutral paths, each month is one regression with several targets: each path's
future cost, and its derivative by each fund's growth in that month, from the backward pass. Regressing on
such pathwise derivatives is the differential regression of Huge and Savine (2020). Here each derivative has
coefficients of its own, on the same functions of the state as the value.

The regressors also include those functions times the month's martingale increments of equity, rates and
variance, as in the hedged Monte Carlo of Potters, Bouchaud and Sestovic (2001). These coefficients are the
value's rho and vega, and its delta where a fund's rule cannot be differentiated. The gains that they imply in
later months are control variates. Each target is regressed twice:

- for its level, as realised on the path less those gains. Each month replaces a tenth of that by its fit,
  which removes the noise of distant jumps and lets few fitting errors build up;
- for the increments' coefficients, as the month's change plus the next month's fit, which varies much less.

Known bias: the policies of a cell are summed into one state, and a few factors stand for a fund's history.
"""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from assets.hedging.valuation_dates import HedgeMarket, PathGreeks
from esg.arrays import Floats, Ints, ratio
from esg.models.scenario_set import ScenarioSet
from liabilities.engine.projection import LANES
from liabilities.hedging.features import Features
from liabilities.hedging.regression import Surface, evaluate, regress, varies
from liabilities.hedging.sample import Sample, draw_sample
from liabilities.hedging.state import State, StateReader

LEVEL, DELTA, VEGA, RHO = range(4)  # Each further factor of the short rate has its rho after these.
_FIRST_KNOTS = 8  # and one more each month, as the states spread out
_GAMMA_BUMP = 0.05
_BOOTSTRAPPED = 0.1  # the share of a realised outcome that each month replaces by its fit
_PATH_MONTHS = 2e6  # the memory budget of one cell's fit
_POLICY_MONTHS = 5e8  # its time budget


@dataclass(frozen=True)
class CellFit:
    """The fitted regressions of one cell. Its outputs are the value, greeks and each exposure's delta."""

    reader: StateReader
    count: int  # the number of fitting scenarios
    doubts: tuple[str, ...]
    features: Features
    columns: Ints  # among the features and then the factors: the spline's variable, and the others
    terms: Ints
    surfaces: list[Surface]  # by month

    def evaluate(
        self, market: HedgeMarket, state: State, *, gamma: bool = False
    ) -> tuple[Floats, PathGreeks]:
        """The value and greeks on each of the state's dates. Dates within a month use that month's fit."""
        first_delta = RHO + len(market.rate_state)
        outputs = self._outputs(state, first_delta)
        shares = self.reader.index_shares(market)[:, None, None]
        held = state.shares[:, None] * state.weights
        greeks = {
            "delta": (held * outputs[first_delta:, None]).sum(axis=0),
            "rho": outputs[RHO:first_delta],
            "vega": shares * outputs[VEGA],
        }
        if gamma:
            up, down = (
                self._outputs(state._replace(account=growth * state.account), first_delta)[first_delta:]
                / growth
                for growth in (1 + _GAMMA_BUMP, 1 - _GAMMA_BUMP)
            )
            greeks["gamma"] = held.sum(axis=0) * (held * (up - down)[:, None]).sum(axis=0) / (2 * _GAMMA_BUMP)
        return outputs[LEVEL], greeks

    def extrapolated(self, state: State) -> Floats:
        """The amount in force outside the range of the spline, and the whole amount in force."""
        size, x = self.features.size(state), self.features.of_policies(state)[self.columns[0]]
        low, high = self._edges(len(x))
        return np.array([size[(x < low - 1e-4) | (x > high + 1e-4)].sum(), size.sum()])

    def _edges(self, dates: int) -> Floats:
        edges = np.array([surface.knots[[0, -1]] for surface in self.surfaces])
        return edges.repeat(dates // len(edges), axis=0).T[..., None]

    def _outputs(self, state: State, first_delta: int) -> Floats:
        """(output, date, scenario), in money."""
        rows = [*self.features.of_policies(state), *state.factors]
        by_date = np.stack([rows[column] for column in self.columns], axis=1)
        out = np.zeros((len(by_date), first_delta + len(state.shares), by_date.shape[2]))
        per_month = len(by_date) // len(self.surfaces)
        for date, values in enumerate(by_date):
            evaluate(self.terms, *self.surfaces[date // per_month], values[0], values[1:], out[date])
        outputs, size = out.swapaxes(0, 1), self.features.size(state)
        if self.terms[-1, 0] < first_delta:
            outputs[first_delta:] = outputs[DELTA] * ratio(state.account, size)
        else:  # Below the fitted range, a fund's delta goes to 0 with the account.
            low = self._edges(len(size))[0]
            shrink = np.where(by_date[:, 0] < low, ratio(by_date[:, 0], low), state.account > 0)
            outputs[first_delta : first_delta + len(self.reader.cell.funds)] *= shrink
        return np.asarray(outputs * size)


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


def fit_cell(model: ScenarioSet, count: int | None, reader: StateReader) -> CellFit:
    """Fit a cell in a `pricing_model`. Without a `count`, a long or large cell gets fewer scenarios."""
    book = reader.cell.book
    affordable = min(
        max(_PATH_MONTHS / book.months, 4096), _POLICY_MONTHS / max(1, book.cohorts["months"].sum())
    )
    count = count or LANES * math.ceil(np.clip(affordable, 2048, 32768) / LANES)
    # Each cell has paths of its own, so that the cells' errors offset one another.
    sample = draw_sample(reader, pricing_model(model, 3 + int(book.positions[0])), count)
    knots = int(np.clip(math.sqrt(count) / 5, 8, 48))
    greeks, targets = sample.increments.shape[1], sample.outcomes.shape[1]
    columns = _columns(sample)
    is_market = np.isin(columns[1:] - sample.policies.shape[1], range(greeks - VEGA))
    terms, penalties = _terms(sample, is_market, count / knots)
    is_level, is_greek = terms[:, 0] == LEVEL, (terms[:, 0] != LEVEL) & (terms[:, 0] < greeks)
    of_levels, of_greeks = (
        _for_each_target(terms[chosen], targets, greeks) for chosen in (is_level, is_greek)
    )
    of_deltas = _for_each_target(terms[is_level], targets - 1, 1) + np.array([greeks, 0, 0])
    surfaces: list[Surface] = []
    # The later months' gains, next month's outcome less its fit, and what the fits have replaced so far.
    gains, error, smoothed = np.zeros((3, targets, count))
    later = None
    for month in reversed(range(book.months)):
        used = sample.usable[month]
        policies, factors, increments, scales, outcomes = (
            array[month, :, :used].astype(float) for array in sample[3:]
        )
        state = np.concatenate([policies, factors])[columns]
        gains, error, smoothed = gains[:, :used], error[:, :used], smoothed[:, :used]
        controls = ratio(np.array([gains[0], gains[1:].sum(axis=0)]), scales[0])
        if (
            later is not None
        ):  # Next month's coefficients did not see these increments: the gains have mean 0.
            slopes = _values(of_greeks, later, state, targets * greeks).reshape(targets, greeks, used)
            gains = gains + scales * (slopes * increments).sum(axis=1)
        both = ratio(np.array([outcomes - gains - smoothed, outcomes - error]), scales).reshape(-1, used)
        regressors = np.concatenate([increments, controls])
        fit = regress(
            terms, penalties, min(knots, _FIRST_KNOTS + month), state[0], state[1:], regressors, both
        )
        levels, later = _part(fit, is_level, slice(targets)), _part(fit, is_greek, slice(targets, None))
        error = outcomes - scales * _values(of_levels, levels, state, targets * greeks)[::greeks]
        smoothed = smoothed + _BOOTSTRAPPED * (error - gains - smoothed)
        value, deltas = np.split(levels.coefficients, [is_level.sum()], axis=1)
        kept = np.hstack([value, later.coefficients[:, : is_greek.sum()], deltas])
        surfaces.append(fit._replace(coefficients=kept))
    kept_terms = np.concatenate([terms[is_level | is_greek], of_deltas])
    return CellFit(reader, count, sample.doubts, sample.features, columns, kept_terms, surfaces[::-1])


def _for_each_target(terms: Ints, targets: int, outputs: int) -> Ints:
    """The terms again for each target, whose outputs follow those of the one before."""
    return np.array(
        [(output + outputs * k, i, j) for k in range(targets) for output, i, j in terms], int
    ).reshape(-1, 3)


def _part(fit: Surface, terms: np.ndarray, targets: slice) -> Surface:
    """The coefficients of some terms, in the order of `_for_each_target`."""
    chosen = fit.coefficients[:, terms, targets].swapaxes(1, 2)
    return fit._replace(coefficients=np.ascontiguousarray(chosen.reshape(len(chosen), -1)))


def _values(terms: Ints, surface: Surface, state: Floats, outputs: int) -> Floats:
    out = np.zeros((outputs, state.shape[1]))
    evaluate(terms, *surface, state[0], state[1:], out)
    return out


def _columns(sample: Sample) -> Ints:
    """Choose the feature that best explains the last outcome for the spline. Leave out what adds nothing."""
    months = np.unique(np.linspace(0, len(sample.usable) - 1, 12).astype(int))
    used = sample.usable[0]
    rows = np.concatenate([sample.policies[months, :, :used], sample.factors[months, :, :used]], axis=1)
    outcomes = sample.outcomes[months, min(1, sample.outcomes.shape[1] - 1) :, :used].sum(axis=1)
    outcomes = ratio(outcomes, sample.scales[months, 0, :used])

    def explained(column: int) -> float:
        ordered = np.take_along_axis(outcomes, rows[:, column].argsort(axis=1), axis=1)
        means = np.array([part.mean(axis=1) for part in np.array_split(ordered, 12, axis=1)])
        return float(means.var(axis=0).sum())

    columns = [max(range(sample.policies.shape[1]), key=explained)]
    for column in range(rows.shape[1]):
        if varies(rows[:, column]).any() and all(varies(rows[:, column] - rows[:, k]).any() for k in columns):
            columns.append(column)
    return np.array(columns)


def _terms(sample: Sample, is_market: np.ndarray, per_knot: float) -> tuple[Ints, Floats]:
    """The regression terms, and their smoothness and ridge penalties. The last two are the control variates.

    A penalty of 1 has the weight of one scenario with a typical increment. The penalties stabilise the fit
    where data are sparse, such as when nearly all accounts are exhausted.
    """
    increments = sample.increments
    greeks, varying = increments.shape[1], np.asarray(varies(increments).any(axis=0))
    factors = range(1 + len(is_market))
    market = [0, *(1 + np.flatnonzero(is_market))]
    terms = [(LEVEL, i, 0) for i in factors] + [(LEVEL, i, i) for i in factors[1:]]
    terms += [(LEVEL, i, j) for i, j in combinations(market[1:], 2)]
    terms += [(DELTA, i, 0) for i in factors if varying[DELTA]]
    terms += [(greek, i, 0) for greek in range(VEGA, greeks) for i in market if varying[greek]]
    terms += [(greeks, 0, 0), (greeks + 1, 0, 0)]
    smoothness = [0.1 if output <= DELTA and i == 0 else 0.3 * per_knot for output, i, _ in terms]
    ridge = [1e-9] + [0.25] * (len(terms) - 1)
    squares = np.einsum("mos,mos->o", increments, increments, dtype=float)
    mean_squares = np.append(ratio(squares, np.count_nonzero(increments, axis=(0, 2))), [0.01, 0.01])
    table = np.array(terms)
    return table, np.array([smoothness, ridge]) * (mean_squares[table[:, 0]] + 1e-30)
