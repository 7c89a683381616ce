"""The correlations that monthly log returns show, and the Brownian correlations that give chosen ones.

Moving variances and jumps make returns less correlated than their Brownian motions. With stochastic variance
there is no formula, and the time step matters, so the correlations are measured on a pilot simulation. Its
seed is fixed, so the result does not depend on a set's own seed or count.
"""

import functools
import math
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from esg.arrays import Floats
from esg.core.parallel import ordered_map, spans
from esg.models.correlation import Matrix, as_matrix, nearest_correlation
from esg.models.equity import KnownVolatility
from esg.models.scenario_set import ScenarioSet
from esg.models.volatility import VolSurface, total_variance
from esg.pricing.variance import jump_rates
from esg.simulation.feller import LONG_TERM, MAX_PILOT_STEPS_PER_YEAR
from esg.simulation.simulate import Simulated

FULL_PILOT, QUICK_PILOT = 2**22, 2**18
"""The number of monthly returns of each asset in a pilot, for up to four assets and 48 steps a year."""
_BATCHES = 16
_PILOT_SEED = 2**62
_TOLERANCE = 0.003  # A return correlation counts as met within this, which is about the pilot's error.


class ReturnCorrelations(NamedTuple):
    """Matrices over all of a set's assets. An asset whose return is certain has NaN."""

    values: Floats
    std_errors: Floats


def return_correlations(scenario_set: ScenarioSet, threads: int | None = None) -> pd.DataFrame:
    """The correlations that a set's models imply for monthly log returns, pooled over all its months.

    They are measured on a pilot simulation that is independent of the set's own scenarios. The standard error
    is up to about 0.003 with stochastic variance, and far less between assets with known volatility.

    Parameters
    ----------
    scenario_set : ScenarioSet
        The market models. If it has no `years`, 30 are taken.
    threads : int, optional
        The maximum number of threads. By default all cores are used. It does not affect the result.

    Returns
    -------
    pandas.DataFrame
        The correlation matrix, with a row and a column for each asset, bond funds included.

    Examples
    --------
    >>> from esg import BlackScholes, ConstantRate, Merton, ScenarioSet
    >>> jumpy = Merton(vol=0.15, jump_intensity=1, jump_mean=0, jump_vol=0.2)
    >>> market = {"rates": ConstantRate(rate=0.03), "equity": {"a": BlackScholes(vol=0.2), "b": jumpy}}
    >>> scenarios = ScenarioSet(measure="risk_neutral", count=1, correlation=[[1, 0.8], [0.8, 1]], **market)
    >>> return_correlations(scenarios).round(2)
          a     b
    a  1.00  0.48
    b  0.48  1.00
    """
    names = list(scenario_set.equity)
    return pd.DataFrame(measure_correlations(scenario_set, threads=threads).values, names, names)


def measure_correlations(
    model: ScenarioSet, size: int = FULL_PILOT, threads: int | None = None
) -> ReturnCorrelations:
    """The correlations of monthly log returns on a pilot simulation, with their standard errors."""
    pilot = _pilot(model)
    months = round(12 * (pilot.years or LONG_TERM))
    cost = months * max(1, len(pilot.equity) / 4) * max(1, pilot.steps_per_year / 48)
    batch = max(round(size / cost / _BATCHES), 8)
    source = Simulated(pilot.model_copy(update={"count": batch * _BATCHES}), rate_views=True)
    batches = ordered_map(functools.partial(_covariance, source), spans(source.count, batch), threads)
    covariances = np.array(list(batches))
    errors = np.std([_correlation(each) for each in covariances], axis=0, ddof=1) / math.sqrt(_BATCHES)
    return ReturnCorrelations(_correlation(covariances.mean(axis=0)), errors)


def _pilot(model: ScenarioSet) -> ScenarioSet:
    """The set's models with plain sampling, over whole months."""
    years = math.ceil(12 * (model.years or LONG_TERM) - 1e-6) / 12
    sampling = {"seed": _PILOT_SEED, "count": 1, "antithetic": False, "sobol": False, "precision": "float64"}
    grid = {
        "years": max(years, 1 / 12),
        "steps_per_year": min(model.steps_per_year, MAX_PILOT_STEPS_PER_YEAR),
    }
    return model.model_copy(update=sampling | grid)


def _covariance(source: Simulated, scenarios: range) -> Floats:
    """The covariances of monthly log returns.

    Among assets with known volatility, the returns in excess of their drift have exact covariances, which
    serve as control variates.
    """
    model, paths = source.model, source.paths(scenarios)
    ends = slice(None, None, model.steps_per_year // 12)
    returns = np.diff(np.log(np.maximum(paths.equity[:, ends], 1e-300)), axis=1).reshape(
        len(model.equity), -1
    )
    covariance = _sample_covariance(returns)
    known, deviations, jump_variances, excess = [], [], [], []
    cash = -np.diff(np.log(paths.discount[ends]), axis=0).ravel()
    for name, asset in model.risky_assets.items():
        if isinstance(asset, KnownVolatility) and not isinstance(asset.vol, VolSurface):
            known.append(name)
            deviations.append(np.sqrt(np.maximum(np.diff(total_variance(asset.vol, paths.times)), 0)))
            jump_variances.append(jump_rates(asset)[1] / 12)
            earns_cash = model.measure == "risk_neutral" or asset.drift is None
            excess.append(returns[paths.assets.index(name)] - earns_cash * cash)
    if known:
        motions = [1 + list(model.risky_assets).index(name) for name in known]
        rows = [paths.assets.index(name) for name in known]
        overlap = np.inner(deviations, deviations) / (12 * paths.times[-1])
        exact = model.brownian_correlation()[np.ix_(motions, motions)] * overlap + np.diag(jump_variances)
        covariance[np.ix_(rows, rows)] += exact - _sample_covariance(np.array(excess))
    return covariance


def _sample_covariance(rows: Floats) -> Floats:
    centred = rows - rows.mean(axis=1, keepdims=True)
    return np.asarray(np.einsum("in,jn->ij", centred, centred) / rows.shape[1])


def _correlation(covariance: Floats) -> Floats:
    variances = np.diag(covariance)
    deviations = np.sqrt(np.where(variances > 1e-20, variances, np.nan))
    return np.asarray(np.clip(covariance / np.outer(deviations, deviations), -1, 1))


def solve_correlations(model: ScenarioSet) -> dict[str, Matrix | None]:
    """The `correlation` and `variance_correlation` that meet a set's `return_correlation`.

    The residuals of two variances are correlated as the square of their assets' partial correlation. That is
    always a valid matrix, by the Schur product theorem, and is 1 when their correlation is at either limit.
    """
    terms = {"measure", "count", "years", "steps_per_year", "rates", "equity"}
    pilot = _pilot(model).model_copy(update={"equity": model.risky_assets})
    return _solve(pilot.model_dump_json(include=terms, exclude_none=True), model.return_correlation)


@functools.lru_cache(maxsize=32)
def _solve(pilot_json: str, return_correlation: Matrix) -> dict[str, Matrix | None]:
    """Solve for all pairs at once by the secant method, first on a quick pilot and then on a full one.

    The unknowns are the arcsines of the partial correlations, because near ±1 a return correlation can be
    very steep in the correlation itself.
    """
    model, target = ScenarioSet.model_validate_json(pilot_json), np.array(return_correlation)
    partial = _valid_partial(model.correlation_structure().partial(target))
    slopes = np.ones_like(target)
    for size, precision in ((QUICK_PILOT, 1e-3), (FULL_PILOT, 2e-4)):
        reached = _reached(model, partial, size)
        for _ in range(10):
            angles = np.arcsin(partial)
            following = _valid_partial(
                np.sin(np.clip(angles + (target - reached) / slopes, -np.pi / 2, np.pi / 2))
            )
            if abs(target - reached).max() < precision or abs(following - partial).max() < 1e-5:
                break
            before, partial, reached = reached, following, _reached(model, following, size)
            moves = np.arcsin(partial) - angles
            telling = abs(moves) > abs(moves).max() / 5  # A smaller move is lost in the noise of the others.
            slopes[telling] = np.clip((reached - before)[telling] / moves[telling], 0.05, 5)
    if abs(target - reached).max() > _TOLERANCE:
        raise ValueError(_refusal(model, target, reached))
    return _brownian_terms(model, partial)


def _valid_partial(partial: Floats) -> Floats:
    return np.array(as_matrix(nearest_correlation(np.array(as_matrix(partial)))))


def _brownian_terms(model: ScenarioSet, partial: Floats) -> dict[str, Matrix | None]:
    structure = model.correlation_structure()
    variances = as_matrix(structure.variances(partial, partial**2)) if len(structure.stochastic) > 1 else None
    return {"correlation": as_matrix(structure.assets(partial)), "variance_correlation": variances}


def _reached(model: ScenarioSet, partial: Floats, size: int) -> Floats:
    """The return correlations at these partial correlations. A certain return counts as uncorrelated."""
    measured = measure_correlations(model.model_copy(update=_brownian_terms(model, partial)), size)
    return np.array(as_matrix(np.nan_to_num(measured.values)))


def _refusal(model: ScenarioSet, target: Floats, reached: Floats) -> str:
    """Name a pair that cannot reach its correlation even alone, or else give the nearest that all can."""
    names, misses = list(model.equity), abs(target - reached)
    pairs = sorted(combinations(range(len(names)), 2), key=lambda pair: -misses[pair])
    for i, j in (pair for pair in pairs[:6] if misses[pair] > _TOLERANCE):
        sign = np.sign(target[i, j] - reached[i, j])
        alone = model.model_copy(update={"equity": {names[k]: model.equity[names[k]] for k in (i, j)}})
        limit = _reached(alone, np.array([[1, sign], [sign, 1]]), FULL_PILOT)[0, 1]
        if sign * (target[i, j] - limit) > _TOLERANCE:
            rounded = sign * math.floor(100 * sign * limit + 1e-6) / 100 + 0
            return (
                f"return_correlation: {target[i, j]:g} between {names[i]} and {names[j]} cannot be reached. "
                f"The {'most' if sign > 0 else 'least'} that their models can reach is {rounded:.2f}, "
                "because jumps are independent, and volatilities that differ do not move in proportion"
            )
    nearest = [f"{reached[i, j]:.3f} between {names[i]} and {names[j]}" for i, j in pairs[:6]]
    return (
        "return_correlation: these correlations cannot all be reached together, because the Brownian motions "
        f"need stronger ones. The nearest that can be reached has {', '.join(nearest)}"
    )
