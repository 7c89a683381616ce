"""Hedging a book in memory: `hedge`, and the calculation that it shares with the command."""

import json
from collections.abc import Mapping
from datetime import date

import numpy as np
import pandas as pd
import xarray as xr

from assets.funds.rules import Fund
from assets.hedging.programme import HedgeProgramme
from esg.core.arguments import checking_types
from esg.core.errors import noting, warn
from esg.core.parallel import Executor, spans
from esg.paths import Source, chunk_size
from liabilities.engine.tasks import finite
from liabilities.hedging.hedger import Hedger, fit_hedger, hedging_model
from liabilities.hedging.simulation import HedgeOutcome, HedgeSimulation
from liabilities.hedging.statistics import hedge_dataset
from liabilities.inputs import CUBE, prepare
from liabilities.mortality.basis import Mortality
from liabilities.products.kinds import Product
from liabilities.risk.revaluation import warn_of_horizon


@checking_types
def hedge(
    policies: pd.DataFrame,
    cube: xr.Dataset,
    *,
    products: Mapping[str, Product],
    funds: Mapping[str, Fund],
    programme: HedgeProgramme | None = None,
    mortality: Mortality | None = None,
    horizon_years: float | None = None,
    valuation_date: date | None = None,
    threads: int | None = None,
) -> xr.Dataset:
    """Simulate a dynamic hedge of the guarantees along every scenario, and measure the risk that remains.

    The greeks are fitted by least-squares Monte Carlo on separate risk-neutral scenarios of the cube's model,
    and checked against nested simulation. Standard errors exclude the error of that fit.

    Parameters
    ----------
    policies, products, funds, mortality, horizon_years, valuation_date, threads
        As for `project`.
    cube
        Scenarios from `esg.generate`, under either measure. External scenarios are refused.
    programme
        The instruments and the rebalancing rule. The default is a monthly delta hedge with futures.

    Returns
    -------
    xarray.Dataset
        The variables that `tailcube hedge` stores, by `line` (each product, then the whole book). They
        include `net_cost` by scenario without and with the hedge, `unhedged_std`, `hedged_std`,
        `effectiveness`, `cte`, `mean_gain` and `mean_cost`. Each estimate has a `_std_error`.

    Examples
    --------
    >>> import assets, esg, liabilities, pandas as pd
    >>> market = esg.ScenarioSet(
    ...     measure="real_world", count=256, years=3, rates=esg.ConstantRate(rate=0.03),
    ...     equity={"index": esg.BlackScholes(vol=0.2, drift=0.06)},
    ... )
    >>> cube = esg.generate(market)
    >>> policies = pd.DataFrame(
    ...     [{"policy_id": "1", "product": "gmab", "fund": "equity", "account_value": 100, "term": 3}]
    ... )
    >>> terms = {
    ...     "products": {"gmab": liabilities.GuaranteedFund()},
    ...     "funds": {"equity": assets.FixedMix(weight=1)},
    ... }
    >>> result = hedge(policies, cube, **terms, programme=assets.HedgeProgramme(fit_count=1024))
    >>> bool(result["effectiveness"].sel(line="gmab") > 0.8)
    True
    """
    book, source, executor = prepare(
        policies, cube, products, funds, mortality, horizon_years, valuation_date, threads
    )
    programme = programme or HedgeProgramme()
    warn_of_horizon(book, "the hedge's greeks")
    hedger = fit_hedger(book, programme, hedging_model(programme, source), executor)
    return simulate_hedge(hedger, source, executor, CUBE)


def simulate_hedge(hedger: Hedger, source: Source, executor: Executor, place: str) -> xr.Dataset:
    """Run a fitted hedge on every scenario, and check its fit. Messages call the scenarios `place`."""
    simulation = HedgeSimulation(hedger, source)
    chunks = []
    for chunk in executor.run_stage(
        f"Hedging on {place}", simulation.outcome, spans(source.count, chunk_size(source))
    ):
        finite(chunk.by_frequency, place)
        chunks.append(chunk)
    outcome = HedgeOutcome(*(np.concatenate(parts, axis=-1) for parts in zip(*chunks, strict=True)))
    checks = list(
        executor.run_stage(f"Nested simulation on {place}", simulation.check, simulation.check_points)
    )
    result = hedge_dataset(
        simulation, outcome, np.reshape(checks, (len(checks), 2, 3, len(outcome.net_cost)))
    )
    warnings: list[str] = []
    with noting(warnings):
        for product in hedger.book.products:
            _warn_of_poor_hedge(result.sel(line=product), product, place)
    return result.assign_attrs(warnings=json.dumps(warnings))


def _warn_of_poor_hedge(result: xr.Dataset, product: str, place: str) -> None:
    if result["hedged_std"] > 1.01 * result["unhedged_std"]:
        warn(f"{place}: the hedge increases the standard deviation of the net cost of {product}")
    gaps = abs(result["fitted_value"] - result["nested_value"]) - 3 * result["nested_value_std_error"]
    scale = np.maximum(abs(result["nested_value"]), result["unhedged_std"])
    if (gaps > 0.25 * scale + 1e-6).any():
        warn(
            f"{place}: the fitted values of {product} are far from those of nested simulation, so its hedge "
            "is not reliable. Compare the two in the results, and try a larger hedge.fit_count"
        )
