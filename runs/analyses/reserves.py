"""The `[general_account]` and `[reserves]` tables of a run: choose the sets, and store the results."""

from functools import partial
from pathlib import Path

import xarray as xr

from assets.general_account.portfolio import check_account
from esg.core.errors import warn
from esg.core.parallel import Executor
from esg.paths import Source
from liabilities.capital.balance_sheets import project_balance_sheet
from liabilities.capital.statutory import calculate_reserves, reinsured_reserves
from liabilities.hedging.hedger import fit_hedger, hedging_model
from liabilities.inforce.book import Book
from liabilities.risk.revaluation import warn_of_horizon
from runs.analyses.jobs import Job
from runs.config.pricing_sets import named_pricing, reserve_hedge_pricing
from runs.config.study import Study
from runs.readers.formats.documents import located
from runs.storage.results import store_analysis


def prepare(study: Study, sources: dict[str, Source]) -> Job:
    """Check the settings, and return the job. Reserves use the real-world sets, if there are any."""
    tables, path = study.run.tables, study.run.path
    account, rules = tables.general_account, tables.reserves
    projected = sources if "general_account" in tables.model_fields_set else {}
    reserved = _sets_for_reserves(path, sources) if "reserves" in tables.model_fields_set else {}
    is_hedged = "hedge" in tables.model_fields_set
    if "error_factor" in rules.model_fields_set and not is_hedged:
        warn(f"{path}: reserves.error_factor: has no effect without a [hedge] table")
    pricing = named_pricing(study, sources, "general_account")
    models = {}
    for name, source in (projected | reserved).items():
        hedge_pricing = (
            reserve_hedge_pricing(study, sources, name) if is_hedged and name in reserved else None
        )
        with located(path, f"scenarios.{name}"):
            check_account(account, source, pricing)
            if is_hedged and name in reserved:
                models[name] = hedging_model(study.book_on(name), tables.hedge, source, hedge_pricing)
    for name in reserved:
        warn_of_horizon(study.book_on(name), f"{name}: the reserves")
    settings = {"general_account": account.model_dump(mode="json", exclude_none=True)}
    hedging = {
        "reserves": rules.model_dump(),
        "hedge": tables.hedge.model_dump(mode="json", exclude_none=True),
    }

    treaties = tables.reinsurance

    def reserves_of(name: str, executor: Executor, book: Book) -> xr.Dataset:
        hedger = fit_hedger(book, tables.hedge, models[name], executor) if is_hedged else None
        place = f"scenarios.{name}"
        with located(path):
            return calculate_reserves(book, sources[name], account, rules, hedger, executor, place, pricing)

    def job(out: Path, executor: Executor) -> None:
        for name, source in projected.items():
            with located(path):
                result = project_balance_sheet(
                    study.book_on(name), source, account, executor, f"scenarios.{name}", pricing, treaties
                )
            store_analysis("general_account", result, settings, study, name, source, out)
        for name, source in reserved.items():
            calculate = partial(reserves_of, name, executor)
            result = reinsured_reserves(study.book_on(name), treaties, rules, source, calculate)
            store_analysis(
                "reserves", result, settings | (hedging if is_hedged else {}), study, name, source, out
            )

    return job


def _sets_for_reserves(path: Path, sources: dict[str, Source]) -> dict[str, Source]:
    real_world = {name: source for name, source in sources.items() if source.measure == "real_world"}
    if not real_world:
        warn(f"{path}: reserves: no scenario set is real-world, so the reserves use risk-neutral scenarios")
    return real_world or sources
