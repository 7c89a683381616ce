"""The error of model points, measured against the whole book on scenarios that they were not fitted on."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from esg.arrays import Floats, Ints
from esg.core.errors import warn
from esg.core.parallel import Mapper
from esg.core.variables import Variable
from esg.estimate import cte_and_error, mean_and_error
from esg.paths import Source
from liabilities.compression.pilot import book_costs
from liabilities.compression.samples import gather
from liabilities.inforce.book import Book

_LEVELS = (0.7, 0.98)
_HELD_OUT = (24, 24, 16)  # scenarios below, between and above the levels
_MATERIAL = 0.005  # of mean claims, or of the figure if that is larger
_BY = ("figure",)
_FIGURE = Variable(
    "figure", _BY, "text", "Figure", "A figure of net cost, a stress's change in it, or a greek"
)
_COLUMNS = (
    Variable("value", _BY, "money", "Model points", "The figure, from the model points on all scenarios"),
    Variable("std_error", _BY, "money", "Monte Carlo error", "The standard error of the figure"),
    Variable("gap", _BY, "money", "Gap", "The model points less the whole book, on held-out scenarios"),
    Variable("gap_std_error", _BY, "money", "Std error of gap", "The standard error of the gap"),
)


class Stressed(NamedTuple):
    """A stress of both books, with the points' change in mean net cost and its standard error."""

    name: str
    points: Book
    whole: Book
    source: Source
    change: tuple[float, float]


def measure_errors(
    books: tuple[Book, Book],
    source: Source,
    product_costs: Floats,
    pilots: Ints,
    mapper: Mapper,
    stresses: Iterable[Stressed] = (),
) -> xr.Dataset:
    """Compare the points with the whole book. `product_costs` is the points', as (product, scenario).

    The held-out scenarios are a sample stratified by net cost. To first order, the gap in a CTE is the mean
    gap in its tail. Products' gaps offset one another in the book's, so each has its own row.
    """
    costs = product_costs.sum(axis=0)
    order = np.argsort(costs, kind="stable")
    strata = np.split(order, [int(level * len(costs)) for level in _LEVELS])
    samples = [spread(rows, pilots, size) for rows, size in zip(strata, _HELD_OUT, strict=True)]
    held_out = np.concatenate(samples)

    def gaps(points: Book, whole: Book, scenarios: Source) -> Floats:
        paths = gather(scenarios, held_out)
        return book_costs(points, paths, mapper) - book_costs(whole, paths, mapper)

    def estimate(differences: Floats, lowest: int = 0) -> tuple[float, float]:
        parts = np.split(differences, np.cumsum([len(sample) for sample in samples])[:-1])
        return _stratified(parts[lowest:], [len(rows) for rows in strata[lowest:]])

    by_product = gaps(*books, source)
    base = by_product.sum(axis=0)
    figures: dict[str, tuple] = {"Mean": (*mean_and_error(costs, source.batch), *estimate(base))}
    for lowest, level in enumerate(_LEVELS, 1):
        figures[f"CTE {level:.0%}"] = (*cte_and_error(costs, level, source.batch), *estimate(base, lowest))
    for one in stresses:
        gap = estimate(gaps(one.points, one.whole, one.source).sum(axis=0) - base)
        figures[f"Change under {one.name}"] = (*one.change, *gap)
    if len(by_product) > 1:
        for name, values, differences in zip(books[0].products, product_costs, by_product, strict=True):
            figures[f"Mean of {name}"] = (*mean_and_error(values, source.batch), *estimate(differences))
    return error_table(figures, books, len(held_out))


def error_table(figures: Mapping[str, tuple], books: tuple[Book, Book], held_out: int) -> xr.Dataset:
    """Label each figure's value, standard error, gap, and standard error of the gap."""
    variables = _FIGURE.of(list(figures))
    for variable, values in zip(_COLUMNS, np.array(list(figures.values()), float).T, strict=True):
        variables |= variable.of(values)
    attrs = {"model_points": len(books[0]), "policies": len(books[1]), "held_out": held_out}
    return xr.Dataset(variables, attrs=attrs)


def warn_of_gaps(
    errors: xr.Dataset, place: str, claims: Floats | None = None, share: float = _MATERIAL
) -> None:
    """Warn of gaps above the Monte Carlo error and `share` of the figure.

    With `claims` (product, scenario), a figure counts as at least its product's or the book's mean claims.
    """
    rows = errors.to_dataframe()
    scale = np.zeros(len(rows))
    if claims is not None:
        scale[:] = claims.sum(axis=0).mean()
        if len(claims) > 1:  # The products' rows are the last.
            scale[-len(claims) :] = claims.mean(axis=1)
    allowed = np.fmax(rows["std_error"], share * np.maximum(abs(scale), abs(rows["value"])))
    gaps = abs(rows["gap"])
    missed = (gaps / allowed)[gaps > allowed]
    if len(missed):
        worst = rows.loc[missed.idxmax()]
        error = f" ± {worst['gap_std_error']:,.0f}" if np.isfinite(worst["gap_std_error"]) else ""
        others = f" (the worst of {len(missed)} such gaps)" if len(missed) > 1 else ""
        miss = "miss" if abs(worst["gap"]) > 2 * worst["gap_std_error"] else "may miss"
        warn(
            f"{place}: the model points {miss} the whole book by {worst['gap']:,.0f}{error} in "
            f"'{worst.name}', which is {worst['value']:,.0f}. That is more than its Monte Carlo "
            f"error{others}; raise model_points"
        )


def spread(ranked: Ints, pilots: Ints, size: int) -> Ints:
    """Take scenarios at even ranks. Pilot scenarios serve only where a stratum has no others."""
    others = ranked[~np.isin(ranked, pilots)]
    others = others if len(others) else ranked
    size = min(size, len(others))
    return others[((np.arange(size) + 0.5) * len(others) / max(size, 1)).astype(int)]


def _stratified(samples: list[Floats], sizes: list[int]) -> tuple[float, float]:
    used = [(one, size / sum(sizes)) for one, size in zip(samples, sizes, strict=True) if size]
    variance = sum(share**2 * one.var(ddof=1) / len(one) if len(one) > 1 else np.nan for one, share in used)
    return float(sum(share * one.mean() for one, share in used)), float(np.sqrt(variance))
