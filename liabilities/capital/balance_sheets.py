"""The general account set against the book, year by year on each path."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from assets.general_account.portfolio import GeneralAccount, market_values, opening_bonds
from esg.arrays import Floats
from esg.core.parallel import Executor, Mapper, spans
from esg.core.variables import Variable
from esg.paths import Paths, Source
from esg.scenarios.cube import scenario_labels
from esg.scenarios.stressed import RateShift, Shocked
from liabilities.capital.cash_flows import expected, in_force, outgo_and_income, year_ends
from liabilities.engine.projection import month_ends, project_paths, scenarios_per_chunk
from liabilities.engine.tasks import plan
from liabilities.inforce.book import Book
from liabilities.risk.revaluation import finite
from runs.config.study import Study

MOST_SCENARIOS = 50_000  # Their every year end is held in memory, for the regression and the percentiles.
SHIFTS = (-0.001, 0.0, 0.001)
_YEARLY, _SHIFTED = ("year_end", "scenario"), ("rate_shift", "scenario")
_DEFINITIONS = (
    Variable("year_end", ("year_end",), "years", "Year", "Time 0, the year ends and the projection's end"),
    Variable("rate_shift", ("rate_shift",), "1/year", "Shift", "A parallel shift of all interest rates"),
    Variable("assets", _YEARLY, "money", "Assets", "Cash and bonds at market value, less loans"),
    Variable(
        "later_outgo",
        _YEARLY,
        "money",
        "Later net outgo",
        "With hindsight: the value then of the path's own later claims and expenses less fees and charges",
    ),
    Variable(
        "liabilities",
        _YEARLY,
        "money",
        "Liabilities",
        "Without hindsight: the mean of later_outgo given the state then, by regression on other paths",
    ),
    Variable("pv_outgo", _SHIFTED, "money", "PV of outgo", "The present value of claims and expenses"),
    Variable("pv_income", _SHIFTED, "money", "PV of income", "The present value of fees and charges"),
    Variable("asset_money_duration", (), "money", "Money duration", "Starting assets times their duration"),
)
VARIABLES = {variable.name: variable for variable in _DEFINITIONS}


def starting_assets(account: GeneralAccount, source: Source) -> tuple[float, float]:
    """Their value, and that times their duration."""
    value, money_duration = opening_bonds(account, source.model.rates) if source.model else (0, 0)
    return float(account.cash + value), float(money_duration)


def chunks(book: Book, source: Source, count: int, period: int = 12) -> list[range]:
    """The first `count` scenarios in parts. A part takes the whole book, whose flows the account needs."""
    return spans(count, min(len(plan(book, source)[0].scenarios), scenarios_per_chunk(book, source, period)))


def gathered(
    work: Callable[[range], dict[str, Floats]],
    parts: list[range],
    place: str,
    mapper: Mapper,
    advance: Callable[[int], None],
) -> dict[str, Floats]:
    """The arrays of all the parts, joined along their last axis."""
    whole: dict[str, Floats] = {}
    for part, found in zip(parts, mapper(work, parts), strict=True):
        for name, values in found.items():
            if name not in whole:
                whole[name] = np.empty((*values.shape[:-1], parts[-1].stop))
            whole[name][..., part.start : part.stop] = finite(values, place)
        advance(1)
    return whole


@dataclass(frozen=True)
class _Follower:
    book: Book
    source: Source
    account: GeneralAccount
    down: Shocked
    up: Shocked

    def __call__(self, scenarios: range) -> dict[str, Floats]:
        book, paths = self.book, self.source.paths(scenarios)
        steps, ends, totals = month_ends(book, paths.times), year_ends(book), project_paths(book, paths)
        outgo, income = outgo_and_income(totals)
        down, up = (
            outgo_and_income(project_paths(book, one.paths(scenarios))) for one in (self.down, self.up)
        )
        later = np.vstack([(outgo - income)[::-1].cumsum(axis=0)[::-1], np.zeros(len(scenarios))])
        return {
            "assets": market_values(self.account, paths, steps, ends, income - outgo),
            "later_outgo": later / paths.discount[steps][ends],
            "pv_outgo": np.sum([down[0], outgo, up[0]], axis=1),
            "pv_income": np.sum([down[1], income, up[1]], axis=1),
            "state": np.array(
                [
                    in_force(book, totals, "account_value"),
                    in_force(book, totals, "benefit_base"),
                    *_market_state(paths, steps.step * ends),
                ]
            ),
        }


def _market_state(paths: Paths, places: np.ndarray) -> tuple[Floats, Floats]:
    """The short rate over the step just gone, which every set has, and the assets' mean variance."""
    rate = np.log(paths.discount[np.maximum(places - 1, 0)] / paths.discount[places]) / paths.times[1]
    return rate, 0 * rate if paths.variance is None else paths.variance[:, places].mean(axis=0)


def balance_sheet(
    study: Study, name: str, source: Source, account: GeneralAccount, executor: Executor
) -> xr.Dataset:
    book, count = study.book, min(source.count, MOST_SCENARIOS)
    down, up = (Shocked(source, shift=RateShift(changes=(shift,))) for shift in SHIFTS[::2])
    parts, place = chunks(book, source, count), f"{study.run.path}: general_account, on scenarios.{name}"
    advance = executor.progress(f"The general account on {name}", len(parts))
    found = gathered(_Follower(book, source, account, down, up), parts, place, executor.map, advance)
    later, states = found["later_outgo"], found.pop("state").swapaxes(0, 1)
    fitted = [expected(outcome, *state) for outcome, state in zip(later[1:], states[1:], strict=True)]
    values: dict[str, Any] = found | {
        "liabilities": [np.full(count, later[0].mean()), *fitted],
        "year_end": year_ends(book) / 12,
        "rate_shift": SHIFTS,
        "asset_money_duration": starting_assets(account, source)[1],
    }
    labels = {key: label[:count] for key, label in scenario_labels(source).items()}
    return xr.Dataset({key: VARIABLES[key].of(value)[key] for key, value in values.items()} | labels)
