"""The balance sheet of the general account: assets and liabilities by year end and scenario."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from assets.general_account.portfolio import GeneralAccount, market_values, opening_bonds
from esg.arrays import Floats
from esg.core.parallel import Executor
from esg.core.variables import Variable
from esg.models.derived_rates import RateShift
from esg.models.scenario_set import ScenarioSet
from esg.paths import Paths, Source
from esg.scenarios.cube import scenario_labels
from esg.scenarios.model_state import with_curves
from esg.scenarios.stressed import Shocked
from liabilities.accounting.treaties import Treaties, net_of
from liabilities.capital.cash_flows import NEEDED, in_force, outgo_and_income, year_ends
from liabilities.capital.chunks import run_chunks, scenario_chunks
from liabilities.capital.lsmc import lsmc_liability
from liabilities.engine.projection import month_ends, project_paths
from liabilities.inforce.book import Book

_MAX_SCENARIOS = 50_000  # Every year end of each is held in memory, for the regression and the percentiles.
_LONG_TENOR = 10.0
_RATE_SHIFTS = (-0.001, 0.0, 0.001)
_YEARLY = ("year_end", "scenario")
_SHIFTED = ("rate_shift", "scenario")
_VARIABLES = (
    Variable("assets", _YEARLY, "money", "Assets", "Cash and bonds at market value, less loans"),
    Variable("later_outgo", _YEARLY, "money", "Future net outgo", "Realised future outgo less income"),
    Variable("pv_outgo", _SHIFTED, "money", "PV of outgo", "The present value of claims and expenses"),
    Variable("pv_income", _SHIFTED, "money", "PV of income", "The present value of fees and charges"),
    Variable("liabilities", _YEARLY, "money", "Liabilities", "Expected later_outgo, by regression"),
    Variable("year_end", ("year_end",), "years", "Year", "Time 0, the year ends and the projection's end"),
    Variable("rate_shift", ("rate_shift",), "1/year", "Shift", "A parallel shift of all interest rates"),
    Variable("asset_money_duration", (), "money", "Money duration", "Starting assets times their duration"),
)


def starting_assets(
    account: GeneralAccount, source: Source, pricing: ScenarioSet | None = None
) -> tuple[float, float]:
    """The general account's market value and money duration on the valuation date."""
    value, money_duration = opening_bonds(account, source, pricing)
    return float(account.cash + value), float(money_duration)


def project_balance_sheet(
    book: Book,
    source: Source,
    account: GeneralAccount,
    executor: Executor,
    place: str,
    pricing: ScenarioSet | None = None,
    treaties: Treaties | None = None,
) -> xr.Dataset:
    """Project assets and liabilities, net of `treaties`, along each scenario. Messages name `place`."""
    book = net_of(book, treaties)
    count = min(source.count, _MAX_SCENARIOS)
    shifted = [Shocked(source, shift=RateShift(changes=(shift,))) for shift in _RATE_SHIFTS if shift]
    task = partial(_project_chunk, book, source, account, pricing, shifted)
    arrays = run_chunks(task, scenario_chunks(book, source, count), executor, f"General account on {place}")
    outgo = arrays["later_outgo"]
    fitted = [lsmc_liability(outgo[year], *arrays["state"][:, year]) for year in range(1, len(outgo))]
    values: dict[str, Any] = arrays | {
        "liabilities": [np.full(count, outgo[0].mean()), *fitted],
        "year_end": year_ends(book) / 12,
        "rate_shift": _RATE_SHIFTS,
        "asset_money_duration": starting_assets(account, source, pricing)[1],
    }
    labels = {name: label[:count] for name, label in scenario_labels(source).items()}
    variables = {one.name: one.of(values[one.name])[one.name] for one in _VARIABLES}
    return xr.Dataset(variables | labels, attrs={"net_of_reinsurance": int(bool(treaties))})


def _project_chunk(
    book: Book,
    source: Source,
    account: GeneralAccount,
    pricing: ScenarioSet | None,
    shifted: list[Shocked],
    scenarios: range,
) -> dict[str, Floats]:
    paths = source.paths(scenarios)
    steps = month_ends(book, paths.times)
    ends = year_ends(book)
    totals = project_paths(book, paths, sums=NEEDED)
    outgo, income = outgo_and_income(totals)
    down, up = (outgo_and_income(project_paths(book, one.paths(scenarios), sums=NEEDED)) for one in shifted)
    future_outgo = np.vstack([(outgo - income)[::-1].cumsum(axis=0)[::-1], np.zeros(len(scenarios))])
    balances = [in_force(book, totals, name) for name in ("account_value", "benefit_base")]
    return {
        "assets": market_values(account, with_curves(paths, pricing), steps, ends, income - outgo),
        "later_outgo": future_outgo / paths.discount[steps][ends],
        "pv_outgo": np.sum([down[0], outgo, up[0]], axis=1),
        "pv_income": np.sum([down[1], income, up[1]], axis=1),
        "state": np.array([*balances, *_market_state(paths, steps.step * ends)]),
    }


def _market_state(paths: Paths, steps: np.ndarray) -> list[Floats]:
    """The short rate over the previous step, the assets' mean variance, and a long yield if not implied."""
    rate = np.log(paths.discount[np.maximum(steps - 1, 0)] / paths.discount[steps]) / paths.times[1]
    state = [rate, np.zeros_like(rate) if paths.variance is None else paths.variance[:, steps].mean(axis=0)]
    if len(paths.curves.state) > 1:
        state.append(-paths.curves.log_prices(steps, _LONG_TENOR) / _LONG_TENOR)
    return state
