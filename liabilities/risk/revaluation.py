"""What greeks, stresses and solvency share: which assets a shock moves, and figures for each line."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from esg.arrays import Floats
from esg.core.errors import InputError, suggest, warn
from esg.core.parallel import Mapper
from esg.core.variables import Variable
from esg.estimate import mean_and_error
from esg.paths import Source
from liabilities.engine.tasks import net_costs
from liabilities.inforce.book import Book

BOOK = "Whole book"
_LINE = Variable("line", ("line",), "text", "Product", "Each product, and last the whole book")


def equity_indices(book: Book, source: Source, bonds: Mapping[str, float], place: str, key: str) -> list[str]:
    """The assets that the book's funds hold, but for bond funds, cash and those in `bonds`."""
    held = {asset for fund in book.funds.values() for asset in fund.asset_names or source.assets}
    risky = source.model.risky_assets if source.model else _not_cash(source)
    indices = [asset for asset in risky if asset in held and asset not in bonds]
    if source.model is None and len(indices) > 1 and not bonds:
        warn(
            f"{place}: {', '.join(indices)} are all taken as equity. If some hold bonds, give their "
            f"durations in {key}.bonds"
        )
    return indices


def _not_cash(source: Source) -> list[str]:
    """Cash is an asset that earns the discount rate where another does not."""
    paths = source.paths(range(min(source.count, 16)))
    moves = np.ptp(np.log(paths.equity.clip(1e-300) * paths.discount), axis=1).max(axis=1) > 1e-6
    return [asset for asset, moved in zip(source.assets, moves, strict=True) if moved or not moves.any()]


def check_assets(sources: Iterable[Source], names: Iterable[str], key: str) -> None:
    known = dict.fromkeys(asset for source in sources for asset in source.assets)
    for name in names:
        if name not in known:
            raise InputError(f"{key}: no set has an asset '{name}'; {suggest(name, known)}")


def warn_of_horizon(book: Book, what: str) -> None:
    if book.cut_off:
        warn(f"{what} exclude claims and fees after horizon_years")


def require_risk_neutral(source: Source, what: str) -> None:
    if source.measure != "risk_neutral":
        raise InputError(f'{what} needs scenarios with measure = "risk_neutral"')


def warn_of_annuities(book: Book, key: str) -> None:
    if np.isfinite(book.terms["annuity_interest"]).any():
        warn(
            f"{key}: a change of mortality also reprices the income that annuity_interest guarantees, which "
            "understates its effect. annuity_rate holds the income fixed"
        )


def finite(values: Floats, place: str) -> Floats:
    if not np.isfinite(values).all():
        raise InputError(f"{place}: the projection overflows. Look for an extreme volatility, rate or shock")
    return values


@dataclass(frozen=True)
class Revaluer:
    """Projects a variant, and counts it as one unit of progress. `place` is what a refusal names."""

    mapper: Mapper
    advance: Callable[[int], None]
    place: str

    def net_costs(self, book: Book, source: Source) -> Floats:
        costs = finite(net_costs(book, source, self.mapper, lambda tasks: None), self.place)
        self.advance(1)
        return costs


def by_line(samples: Floats, source: Source) -> Floats:
    """From (product, scenario) to ((mean, standard error), line). The last line is the whole book."""
    return np.array(mean_and_error(np.vstack([samples, samples.sum(axis=0)]), source.batch))


def lines(book: Book) -> dict[str, xr.Variable]:
    return _LINE.of([*book.products, f"{BOOK} (all products)" if BOOK in book.products else BOOK])


def estimated(variable: Variable, estimates: ArrayLike) -> dict[str, xr.Variable]:
    """A variable and its `_std_error`, from an array whose last axis but one is (mean, standard error)."""
    means, errors = np.moveaxis(np.asarray(estimates), -2, 0)
    error = variable._replace(
        name=f"{variable.name}_std_error",
        heading=f"Standard error of {variable.heading}",
        meaning=f"The standard error of {variable.name}",
    )
    return variable.of(means) | error.of(errors)
