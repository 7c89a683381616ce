"""The error in model points' greeks, measured against the whole book's on a few held-out scenarios."""

import numpy as np
import xarray as xr

from esg.arrays import Floats, Ints
from esg.core.parallel import Executor
from esg.paths import Source
from esg.simulation.simulate import Simulated
from liabilities.compression.errors import error_table, spread
from liabilities.compression.samples import Sample
from liabilities.inforce.book import Book
from liabilities.risk.bumps import bumps_of
from liabilities.risk.greek_methods import Methods
from liabilities.risk.greek_tasks import GreekTasks
from liabilities.risk.revaluation import by_line
from liabilities.risk.settings import Greeks

_HELD_OUT = 64
_GREEKS = {  # by the name of its bump: the stored variable, and the label
    "delta": ("delta", "Delta"),
    "vega": ("vega", "Vega"),
    "rho": ("rho", "Rho"),
    "lapse": ("lapse_sensitivity", "Lapse sensitivity"),
    "mortality": ("mortality_sensitivity", "Mortality sensitivity"),
}


def measure_greek_errors(
    books: tuple[Book, Book],
    source: Source,
    greeks: xr.Dataset,
    settings: Greeks,
    pilots: Ints,
    executor: Executor,
    place: str,
) -> xr.Dataset:
    """Compare the points' first-order `greeks` with the whole book's, by each product's own method."""
    sample = _held_out(source, pilots)
    bumps = bumps_of(sample, list(map(str, greeks["index"].values)), settings)
    bumps = {name: bumps[name] for name in _GREEKS if name in bumps}
    is_bumped = (greeks["bumped"].values[:-1] != "") | (settings.method == "bump")

    def pathwise(book: Book, stage: str) -> Floats:
        methods = Methods(GreekTasks(book, sample, bumps, settings.basis), executor, stage, place)
        parts = [] if is_bumped.all() else [methods.run("adjoint", ~is_bumped)]
        parts += [methods.run("bump", is_bumped)] if is_bumped.any() else []
        return np.array([sum(part.by_product[name] for part in parts) for name in bumps])

    gaps = pathwise(books[0], "Checking the model points") - pathwise(books[1], "Checking the whole book")
    by_greek = [by_line(one, sample) for one in gaps]
    products = books[0].products
    figures = {}
    for line in [-1, *(range(len(products)) if len(products) > 1 else ())]:
        for (variable, label), gap in zip(map(_GREEKS.__getitem__, bumps), by_greek, strict=True):
            estimate = greeks[variable].values[line], greeks[f"{variable}_std_error"].values[line]
            figures[label if line < 0 else f"{label} of {products[line]}"] = (*estimate, *gap[:, line])
    return error_table(figures, books, sample.count)


def _held_out(source: Source, pilots: Ints) -> Source:
    """Vega needs scenarios that can be simulated again, so a simulated set takes another seed."""
    if isinstance(source, Simulated):
        seed = source.model.seed ^ 1
        return Simulated(source.model.replace(count=_HELD_OUT, seed=seed, antithetic=False, sobol=False))
    return Sample(source, spread(np.arange(source.count), pilots, _HELD_OUT))
