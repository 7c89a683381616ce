"""What the analyses that revalue a book share: checks of their input, and estimates by product."""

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
from liabilities.engine.tasks import finite, net_costs, present_values
from liabilities.inforce.book import Book
from liabilities.outputs.totals import PROVISION
from liabilities.risk.settings import CostBasis

BOOK = "Whole book"
_LOWEST_EQUITY_VOL = 0.1
_LINE = Variable("line", ("line",), "text", "Product", "Each product, followed by the whole book")


def equity_indices(book: Book, source: Source, bonds: Mapping[str, float], place: str) -> list[str]:
    """List the assets that the funds hold or the formulas read, except cash, bond funds and `bonds`.

    An external set cannot say what its assets are, so doubtful ones get a warning that calls it `place`.
    """
    bonds = {**source.bonds, **bonds}
    held = {asset for fund in book.funds.values() for asset in fund.asset_names or source.assets}
    read = (name for variant in book.variants for name in variant.program.loop.names("path"))
    held |= {name[1] for name in read if name[0] == "index_growth"}
    mixes = (None if source.model else source.paths(range(1)).mixes) or {}
    held = {part for asset in held for part in mixes.get(asset, [asset])}
    risky = source.model.risky_assets if source.model else _not_cash(source)
    indices = [asset for asset in risky if asset in held and asset not in bonds]
    if source.model is None:
        advice = "give the scenario set bonds = { NAME = duration in years }"
        if len(indices) > 1 and not bonds:
            warn(f"{place}: {', '.join(indices)} are all taken as equity. If some hold bonds, {advice}")
        else:
            for asset, vol in _volatilities(source).items():
                if asset in indices and vol < _LOWEST_EQUITY_VOL:
                    warn(
                        f"{place}: {asset} is taken as equity, though its volatility is only {vol:.1%}. If "
                        f"it holds bonds, {advice}"
                    )
    return indices


def _volatilities(source: Source) -> dict[str, float]:
    """Each asset's yearly volatility on the first scenarios."""
    returns = np.diff(np.log(source.paths(range(min(source.count, 16))).equity.clip(1e-300)), axis=1)
    return dict(zip(source.assets, returns.std(axis=(1, 2)) / np.sqrt(source.times[1]), strict=True))


def _not_cash(source: Source) -> list[str]:
    """An asset is cash if it earns the discount rate, unless all the assets do."""
    paths = source.paths(range(min(source.count, 16)))
    is_risky = np.ptp(np.log(paths.equity.clip(1e-300) * paths.discount), axis=1).max(axis=1) > 1e-6
    return [
        asset for asset, risky in zip(source.assets, is_risky, strict=True) if risky or not is_risky.any()
    ]


def check_assets(sources: Iterable[Source], names: Iterable[str], key: str) -> None:
    """Refuse a name, given in the setting `key`, that is an asset of none of the scenario sets."""
    known = dict.fromkeys(asset for source in sources for asset in source.assets)
    for name in names:
        if name not in known:
            raise InputError(f"{key}: no set has an asset '{name}'; {suggest(name, known)}")


def require_risk_neutral(source: Source, what: str) -> None:
    if source.measure != "risk_neutral":
        raise InputError(f'{what} needs scenarios with measure = "risk_neutral"')


def warn_of_horizon(book: Book, what: str) -> None:
    if book.cut_off:
        warn(f"{what} exclude claims and fees after horizon_years")


def warn_of_annuities(book: Book, key: str) -> None:
    if any("annuity" in variant.program.loop.names("request") for variant in book.variants):
        warn(
            f"{key}: a change of mortality also reprices the income that annuity_interest guarantees, which "
            "understates its effect. annuity_rate holds the income fixed"
        )


@dataclass(frozen=True)
class Revaluer:
    """Projects a book, and counts each projection as one unit of progress. A refusal names `place`."""

    mapper: Mapper
    advance: Callable[[int], None]
    place: str

    def net_costs(self, book: Book, source: Source) -> Floats:
        costs = finite(net_costs(book, source, self.mapper, lambda tasks: None), self.place)
        self.advance(1)
        return costs

    def costs_by_basis(self, book: Book, source: Source) -> dict[CostBasis, Floats]:
        """Net cost and the total with expenses and charges, each by (product, scenario)."""
        values = finite(present_values(book, source, self.mapper, lambda tasks: None, PROVISION), self.place)
        claims, fees, charges, expenses = values.swapaxes(0, 1)
        self.advance(1)
        return {"net_cost": claims - fees, "total": claims - fees + expenses - charges}


def by_line(samples: Floats, source: Source) -> Floats:
    """Turn (product, scenario) into ((mean, standard error), line). The last line is the whole book."""
    return np.array(mean_and_error(np.vstack([samples, samples.sum(axis=0)]), source.batch))


def lines(book: Book) -> dict[str, xr.Variable]:
    """Label the `line` dimension with the products and the whole book."""
    return _LINE.of([*book.products, f"{BOOK} (all products)" if BOOK in book.products else BOOK])


def estimated(variable: Variable, estimates: ArrayLike) -> dict[str, xr.Variable]:
    """Label a variable and its `_std_error`. The last axis but one is (mean, standard error)."""
    means, errors = np.moveaxis(np.asarray(estimates), -2, 0)
    error = variable._replace(
        name=f"{variable.name}_std_error",
        heading=f"Standard error of {variable.heading}",
        meaning=f"The standard error of {variable.name}",
    )
    return variable.of(means) | error.of(errors)
