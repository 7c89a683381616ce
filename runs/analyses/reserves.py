"""Reserves and capital in the manner of VM-21, and the general account behind them."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from assets.general_account.portfolio import GeneralAccount, check_account, earned_index, market_values
from esg.arrays import Floats, Ints
from esg.core.errors import warn
from esg.core.parallel import Executor
from esg.core.variables import Variable
from esg.paths import Source
from esg.scenarios.cube import scenario_labels
from liabilities.capital.balance_sheets import balance_sheet, chunks, gathered, starting_assets
from liabilities.capital.cash_flows import by_year, in_force, outgo_and_income, year_ends
from liabilities.capital.statutory import Reserves, assets_needed
from liabilities.engine.projection import month_ends, project_paths
from liabilities.inforce.book import Book
from reports.metrics.tail import mean, tail_expectation, tail_terms
from runs.analyses.jobs import Job
from runs.config.study import Study
from runs.readers.formats.documents import located
from runs.storage.results import store_analysis

if TYPE_CHECKING:
    from liabilities.hedging.hedger import Hedger

RESERVE_LEVEL, CAPITAL_LEVEL, CAPITAL_SHARE = 0.7, 0.98, 0.25
BASES = ("unhedged", "hedged", "blended")
_FIGURES = {
    "cte70": ("Reserve: CTE 70", "The mean of the largest 30% of the scenario reserves"),
    "cte98": ("CTE 98", "The mean of the largest 2% of the scenario reserves"),
    "capital": ("Capital", "25% of CTE 98 less CTE 70, before tax"),
}
_DEFINITIONS = [
    *(Variable(name, ("basis",), "money", *words) for name, words in _FIGURES.items()),
    *(
        Variable(f"{name}_std_error", ("basis",), "money", "Std error", f"The standard error of {name}")
        for name in _FIGURES
    ),
    Variable("basis", ("basis",), "text", "Basis", "Without the hedge, with it, or their blend"),
    Variable("hedging", ("hedging",), "text", "Hedging", "Without the hedge, or with it"),
    Variable(
        "scenario_reserve",
        ("hedging", "scenario"),
        "money",
        "Scenario reserve",
        "Starting assets plus the greatest present value of accumulated deficiencies, floored",
    ),
    Variable(
        "surrender_value", (), "money", "Cash surrender value", "Accounts less surrender charges, today"
    ),
    Variable("separate_assets", (), "money", "Separate account", "The policyholders' accounts today"),
    Variable("general_assets", (), "money", "General account", "The insurer's cash and bonds today"),
]
VARIABLES = {variable.name: variable for variable in _DEFINITIONS}


def prepare(study: Study, sources: dict[str, Source]) -> Job:
    """The general account is followed on every set, and reserves on the real-world ones if there are any."""
    tables, path = study.run.tables, study.run.path
    account = tables.general_account
    rules = tables.reserves
    followed = sources if "general_account" in tables.model_fields_set else {}
    reserved = _for_reserves(study, sources) if "reserves" in tables.model_fields_set else {}
    for name, source in (followed | reserved).items():
        with located(path, f"scenarios.{name}"):
            check_account(account, source)
    hedges = _hedges(study, reserved, rules)
    settings = {"general_account": account.model_dump(mode="json", exclude_none=True)}

    programme = tables.hedge.model_dump(mode="json", exclude_none=True)

    def job(out: Path, executor: Executor) -> None:
        for name, source in followed.items():
            found = balance_sheet(study, name, source, account, executor)
            store_analysis("general_account", found, settings, study, name, source, out)
        for name, source in reserved.items():
            hedger = hedges[name](executor) if hedges else None
            work = _Reserver(study.book, source, account, hedger)
            found = _reserves(study, name, work, rules, executor)
            hedging = {"reserves": rules.model_dump(), "hedge": programme} if hedges else {}
            store_analysis("reserves", found, settings | hedging, study, name, source, out)

    return job


def _for_reserves(study: Study, sources: dict[str, Source]) -> dict[str, Source]:
    real = {name: source for name, source in sources.items() if source.measure == "real_world"}
    if not real:
        warn(f"{study.run.path}: reserves: no set is real-world, so the reserves rest on risk-neutral tails")
    return real or sources


def _hedges(study: Study, sources: dict[str, Source], rules: Reserves) -> dict[str, Any]:
    """For each set, the function that fits the run file's hedge to it."""
    if "hedge" not in study.run.tables.model_fields_set:
        if "error_factor" in rules.model_fields_set:
            warn(f"{study.run.path}: reserves.error_factor: has no effect without a [hedge] table")
        return {}
    from liabilities.hedging.hedger import prepare_hedge

    return {name: prepare_hedge(study, name, source) for name, source in sources.items()}


@dataclass(frozen=True)
class _Reserver:
    book: Book
    source: Source
    account: GeneralAccount
    hedger: "Hedger | None"

    @property
    def period(self) -> int:
        return 1 if self.hedger else 12

    def __call__(self, scenarios: range) -> dict[str, Floats]:
        book, account, paths = self.book, self.account, self.source.paths(scenarios)
        totals = project_paths(book, paths, period=self.period)
        outgo, income = outgo_and_income(totals)
        flows = [income - outgo]
        if self.hedger:
            flows.append(income - outgo + self.hedger.gains(paths, totals))
        dates = paths, month_ends(book, paths.times), year_ends(book)
        separate, earned = in_force(book, totals, "account_value"), earned_index(account, *dates)
        generals = (market_values(account, *dates, by_year(each, self.period)) for each in flows)
        return {"needed": np.array([assets_needed(general, separate, earned) for general in generals])}


def _reserves(study: Study, name: str, work: _Reserver, rules: Reserves, executor: Executor) -> xr.Dataset:
    book, source = work.book, work.source
    parts = chunks(book, source, source.count, work.period)
    place, advance = (
        f"{study.run.path}: reserves, on scenarios.{name}",
        executor.progress(f"Reserving on {name}", len(parts)),
    )
    needed = gathered(work, parts, place, executor.map, advance)["needed"]
    reserves = np.maximum(needed, book.surrender_value.sum())
    values = {
        "scenario_reserve": reserves,
        "hedging": BASES[: len(reserves)],
        "surrender_value": book.surrender_value.sum(),
        "separate_assets": book.account_value.sum(),
        "general_assets": starting_assets(work.account, source)[0],
        **measures(reserves, rules.error_factor, source.batch),
    }
    labelled = {key: VARIABLES[key].of(value)[key] for key, value in values.items()}
    return xr.Dataset(labelled | scenario_labels(source))


def measures(reserves: Floats, error_factor: float, batch: Ints | None = None) -> dict[str, Any]:
    """The figures by `basis`, from the scenario reserves without the hedge and, in a second row, with it."""
    reserve, total = (_tails(reserves, level, error_factor) for level in (RESERVE_LEVEL, CAPITAL_LEVEL))
    found: dict[str, Any] = {"basis": BASES[: len(reserve)]}
    for name, terms, level in (
        ("cte70", reserve, RESERVE_LEVEL),
        ("cte98", total, CAPITAL_LEVEL),
        ("capital", CAPITAL_SHARE * (total - reserve), CAPITAL_LEVEL),
    ):
        found[name], errors = np.array([mean(row, batch) for row in terms]).T
        too_thin = np.isnan(tail_expectation(reserves[0], level)[1])
        found[f"{name}_std_error"] = errors * (np.nan if too_thin else 1)
    return found


def _tails(reserves: Floats, level: float, error_factor: float) -> Floats:
    """For each basis, a sample whose mean is the CTE. A hedge that raises it counts in full."""
    terms = [tail_terms(row, level) for row in reserves]
    if len(terms) == 2:
        benefit = terms[0] - terms[1]
        terms.append(terms[1] + error_factor * benefit * (benefit.mean() > 0))
    return np.array(terms)
