"""The mortality of a book: the projection's basis and its products' own, in one set of tables."""

from datetime import date
from typing import NamedTuple

import numpy as np

from esg.arrays import Floats, Ints
from esg.core.errors import InputError
from liabilities.inforce.records import OLDEST, Tables
from liabilities.mortality.basis import Mortality
from liabilities.products.product import Product


class MortalityBases(NamedTuple):
    tables: Tables
    place: Ints  # of each row's basis
    missing: list[str | None]  # for each sex of each basis, why it has no rates


def mortality_bases(
    mortality: Mortality, products: dict[str, Product], product: Ints, today: date | None
) -> MortalityBases:
    """The valuation date is rounded to the nearest start of a month, so 31 December begins the next year."""
    year = today.year if today else None
    grids, missing = [mortality.grids(year, OLDEST)], [mortality.missing(sex) for sex in "MF"]
    places = np.zeros(len(products), int)
    for place, (name, one) in enumerate(products.items()):
        if not isinstance(one.mortality, Mortality):
            continue
        key, places[place] = f"products.{name}.mortality", len(grids)
        try:
            grids.append(one.mortality.grids(year, OLDEST))
        except InputError as error:
            raise InputError(f"{key}: {error}") from error
        missing += [one.mortality.missing(sex, key) for sex in "MF"]
    rates, improvement = map(_stacked, zip(*grids, strict=True))
    first_month = today.month - 1 + (today.day > 15) if today else 0
    return MortalityBases(Tables(rates, improvement, first_month), places[product], missing)


def _stacked(grids: tuple[Floats, ...]) -> Floats:
    shape = np.max([grid.shape for grid in grids], axis=0)
    padded = [np.pad(grid, [(0, short) for short in shape - grid.shape], mode="edge") for grid in grids]
    return np.ascontiguousarray(np.concatenate(padded))
