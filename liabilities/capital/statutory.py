"""Reserves and capital in the manner of VM-21 (NAIC Valuation Manual, 2024, section 4) and C-3."""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize.elementwise import find_root

from assets.general_account.portfolio import GeneralAccount, market_values
from esg.arrays import Floats, Ints
from esg.core.parallel import Executor
from esg.core.variables import Variable
from esg.estimate import cte_and_error, cte_terms, mean_and_error
from esg.models.scenario_set import ScenarioSet
from esg.paths import Source
from esg.scenarios.cube import scenario_labels
from esg.scenarios.model_state import with_curves
from liabilities.accounting.treaties import Treaties, net_of, on_basis
from liabilities.capital.balance_sheets import starting_assets
from liabilities.capital.cash_flows import NEEDED, by_year, in_force, outgo_and_income, year_ends
from liabilities.capital.chunks import run_chunks, scenario_chunks
from liabilities.capital.settings import ReserveRules
from liabilities.engine.projection import month_ends, project_paths
from liabilities.hedging.fit_check import check_fit, warn_of_poor_fit
from liabilities.hedging.hedger import Hedger
from liabilities.inforce.book import Book
from liabilities.risk.revaluation import estimated

_RESERVE_LEVEL = 0.7
_CAPITAL_LEVEL = 0.98
_CAPITAL_SHARE = 0.25
_MAX_DOUBLINGS = 60
_BASES = ("unhedged", "hedged", "blended")
_SCENARIO_RESERVE = "The starting assets that leave no deficiency at any year end, or surrender value if more"
_VARIABLES = (
    Variable("scenario_reserve", ("hedging", "scenario"), "money", "Scenario reserve", _SCENARIO_RESERVE),
    Variable("hedging", ("hedging",), "text", "Hedging", "Without the hedge, or with it"),
    Variable("surrender_value", (), "money", "Cash surrender value", "Accounts less surrender charges"),
    Variable("separate_assets", (), "money", "Separate account", "The policyholders' accounts today"),
    Variable("general_assets", (), "money", "General account", "The insurer's cash and bonds today"),
    Variable("basis", ("basis",), "text", "Basis", "Without the hedge, with it, or their blend"),
    Variable("cte70", ("basis",), "money", "Reserve: CTE 70", "The mean of the top 30% of scenario reserves"),
    Variable("cte98", ("basis",), "money", "CTE 98", "The mean of the top 2% of scenario reserves"),
    Variable("capital", ("basis",), "money", "Capital", "25% of the excess of CTE 98 over CTE 70, pre-tax"),
    *(
        Variable(f"{name}_std_error", ("basis",), "money", "Std error", f"The standard error of {name}")
        for name in ("cte70", "cte98", "capital")
    ),
)


def reinsured_reserves(
    book: Book,
    treaties: Treaties | None,
    rules: ReserveRules,
    source: Source,
    reserves_of: Callable[[Book], xr.Dataset],
) -> xr.Dataset:
    """The reserves net of the treaties, beside the gross and ceded ones. A hedge is fitted to each book."""
    net = reserves_of(net_of(book, treaties))
    if not treaties:
        return net
    gross = reserves_of(book)
    before, after = (
        reserve_samples(one["scenario_reserve"].values, rules.error_factor) for one in (gross, net)
    )
    for variable in _VARIABLES:
        if (name := variable.name) in before:
            change, error = mean_and_error(before[name] - after[name], source.batch)
            error = np.where(net[f"{name}_std_error"].isnull(), np.nan, error)
            net.update(on_basis("ceded", estimated(variable, [change, error])))
            net.update(on_basis("gross", {key: gross[key].variable for key in (name, f"{name}_std_error")}))
    return net


def calculate_reserves(
    book: Book,
    source: Source,
    account: GeneralAccount,
    rules: ReserveRules,
    hedger: Hedger | None,
    executor: Executor,
    place: str,
    pricing: ScenarioSet | None = None,
) -> xr.Dataset:
    """The scenario reserves, with their CTEs and the capital. Messages call the scenarios `place`.

    `pricing` is the general account's.
    """
    task = partial(_project_chunk, book, source, account, hedger, pricing)
    chunks = scenario_chunks(book, source, source.count, 1 if hedger else 12)
    reserves = run_chunks(task, chunks, executor, f"Reserves on {place}")["scenario_reserve"]
    values: dict[str, Any] = reserve_and_capital(reserves, rules.error_factor, source.batch) | {
        "scenario_reserve": reserves,
        "hedging": _BASES[: len(reserves)],
        "surrender_value": book.surrender_value.sum(),
        "separate_assets": book.account_value.sum(),
        "general_assets": starting_assets(account, source, pricing)[0],
    }
    variables = {one.name: one.of(values[one.name])[one.name] for one in _VARIABLES}
    result = xr.Dataset(variables | scenario_labels(source))
    if hedger:
        check = check_fit(hedger, source, executor, place)
        result.attrs["warnings"] = json.dumps(warn_of_poor_fit(hedger, check, place))
    return result


def _project_chunk(
    book: Book,
    source: Source,
    account: GeneralAccount,
    hedger: Hedger | None,
    pricing: ScenarioSet | None,
    scenarios: range,
) -> dict[str, Floats]:
    paths = source.paths(scenarios)
    totals = project_paths(book, paths, sums=NEEDED)
    outgo, income = outgo_and_income(totals)
    net_incomes = [income - outgo]
    if hedger:
        net_incomes.append(income - outgo + by_year(hedger.gains(paths), 1))
    paths = with_curves(paths, pricing)
    steps, ends = month_ends(book, paths.times), year_ends(book)
    separate = in_force(book, totals, "account_value")
    discount = paths.discount[steps][ends]

    def greatest_deficiency(flows: Floats, assets: Floats) -> Floats:
        general = market_values(account, paths, steps, ends, flows, start=assets - separate[0])
        return np.asarray((-(general + separate) * discount).max(axis=0))

    floor = np.full(len(scenarios), book.surrender_value.sum())
    deficiencies = (partial(greatest_deficiency, flows) for flows in net_incomes)
    return {"scenario_reserve": np.array([assets_needed(deficiency, floor) for deficiency in deficiencies])}


def assets_needed(deficiency: Callable[[Floats], Floats], floor: Floats) -> Floats:
    """The starting assets, of at least `floor`, that just leave no deficiency: VM-21's direct iteration.

    `deficiency` maps starting assets to the greatest present value of accumulated deficiencies, both by
    scenario. It falls as the assets rise. The result is NaN where no amount is found.
    """

    def on_scenarios(assets: Floats, scenarios: Floats) -> Floats:
        trial = floor.copy()
        trial[scenarios.astype(int)] = assets
        return deficiency(trial)[scenarios.astype(int)]

    shortfall = deficiency(floor)
    needed = np.where(shortfall <= 0, floor, np.nan)
    short = np.flatnonzero(shortfall > 0)
    if len(short):
        extra = 1.5 * np.maximum(shortfall, 1e-9 * floor)
        for _ in range(_MAX_DOUBLINGS):
            enough = deficiency(floor + extra) <= 0
            if enough[short].all():
                break
            extra = np.where(enough, extra, 2 * extra)
        bracket = floor[short], (floor + extra)[short]
        root = find_root(on_scenarios, bracket, args=(short,), tolerances={"xrtol": 1e-12})
        needed[short] = np.where(root.success, root.x, np.nan)
    return needed


def reserve_and_capital(reserves: Floats, error_factor: float, batch: Ints | None = None) -> dict[str, Any]:
    """CTE 70, CTE 98 and capital by basis. The rows of `reserves` are unhedged and, optionally, hedged."""
    samples = reserve_samples(reserves, error_factor)
    figures: dict[str, Any] = {"basis": _BASES[: len(samples["cte70"])]}
    for name, terms in samples.items():
        level = _RESERVE_LEVEL if name == "cte70" else _CAPITAL_LEVEL
        figures[name], errors = mean_and_error(terms, batch)
        tail_too_small = np.isnan(cte_and_error(reserves[0], level)[1])
        figures[f"{name}_std_error"] = np.where(tail_too_small, np.nan, errors)
    return figures


def reserve_samples(reserves: Floats, error_factor: float) -> dict[str, Floats]:
    """Samples, as (basis, scenario), whose means are CTE 70, CTE 98 and capital."""
    cte70 = _cte_terms_by_basis(reserves, _RESERVE_LEVEL, error_factor)
    cte98 = _cte_terms_by_basis(reserves, _CAPITAL_LEVEL, error_factor)
    return {"cte70": cte70, "cte98": cte98, "capital": _CAPITAL_SHARE * (cte98 - cte70)}


def _cte_terms_by_basis(reserves: Floats, level: float, error_factor: float) -> Floats:
    """For each basis, a sample whose mean is the CTE. A hedge that increases the CTE is reflected in full."""
    terms = [cte_terms(row, level) for row in reserves]
    if len(terms) == 2:
        benefit = terms[0] - terms[1]
        terms.append(terms[1] + error_factor * benefit * (benefit.mean() > 0))
    return np.array(terms)
