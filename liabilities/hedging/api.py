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
from esg.models.scenario_set import ScenarioSet
from esg.paths import Source, chunk_size
from liabilities.engine.tasks import finite
from liabilities.hedging.fit_check import check_fit, warn_of_poor_fit
from liabilities.hedging.hedger import Hedger, fit_hedger, hedging_model
from liabilities.hedging.simulation import HedgeOutcome, HedgeSimulation
from liabilities.hedging.statistics import hedge_dataset
from liabilities.inputs import CUBE, prepare, pricing_set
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
    pricing: ScenarioSet | None = None,
) -> xr.Dataset:
    """Simulate a dynamic hedge of the guarantees along every scenario, and measure the risk that remains.

    Deltas are fitted to pathwise derivatives on separate risk-neutral scenarios, and checked against nested
    simulation. Standard errors exclude the error of that fit.

    Parameters
    ----------
    policies, products, funds, mortality, horizon_years, valuation_date, threads
        As for `project`.
    cube
        Scenarios under either measure. External and Academy scenarios need `pricing`.
    programme
        The instruments and the rebalancing rule. The default is a monthly delta hedge with futures.
    pricing
        A risk-neutral `esg.ScenarioSet`, in whose model the hedger works. By
        default it is the model of `cube`.

    Returns
    -------
    xarray.Dataset
        The variables that `tailcube hedge` stores, by `line` (each product, then the whole book). They
        include `net_cost` by scenario without and with the hedge, `unhedged_std`, `hedged_std`,
        `effectiveness`, `cte`, `mean_gain`, `mean_cost`, and profit by period in `period_mean` and
        `period_std`. Each estimate has a `_std_error`. `delta_gap` is the error of the fitted deltas.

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
    model = hedging_model(book, programme, source, pricing_set(pricing, programme.pricing))
    hedger = fit_hedger(book, programme, model, executor)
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
    check = check_fit(hedger, source, executor, place)
    result = hedge_dataset(simulation, outcome, check)
    warnings = warn_of_poor_fit(hedger, check, place)
    with noting(warnings):
        for product in hedger.book.products:
            line = result.sel(line=product)
            if line["hedged_std"] > 1.01 * line["unhedged_std"]:
                warn(f"{place}: the hedge increases the standard deviation of the net cost of {product}")
    return result.assign_attrs(warnings=json.dumps(warnings))
