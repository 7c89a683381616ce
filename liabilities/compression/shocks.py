"""The shocks that model points are always fitted under, so that they keep the book's sensitivities."""

from collections.abc import Iterator

from esg.models.derived_rates import RateShift
from esg.paths import Source
from esg.scenarios.stressed import Shocked, with_vol_shift
from esg.simulation.simulate import Simulated
from liabilities.inforce.book import Book
from liabilities.risk.assumption_shocks import with_lapses, with_mortality
from liabilities.risk.revaluation import equity_indices

Case = tuple[Book, Source]
"""Some policies and a scenario set, either of which may be shocked."""

_JUMP = 0.05
_CRASH = -0.35
_RATE_SHIFT = 0.002
_VOL_SHIFT = 0.01


def standard_shocks(book: Book, source: Source) -> Iterator[Case]:
    """Small shocks stand for the greeks, and large ones for the shocks of Solvency II."""
    if indices := equity_indices(book, source, {}, "model_points"):
        for jump in (_JUMP, -_JUMP, _CRASH):
            yield book, Shocked(source, dict.fromkeys(indices, jump))
        for index in indices[1:]:
            yield book, Shocked(source, {index: _JUMP})
        if isinstance(source, Simulated):
            yield book, Shocked(with_vol_shift(source, indices, _VOL_SHIFT), before=source)
    for long_end in (_RATE_SHIFT, 0.0):
        yield book, Shocked(source, shift=RateShift(maturities=(5, 20), changes=(_RATE_SHIFT, long_end)))
    if book.cohorts["mortal"].any():
        yield with_mortality(book, 0.9), source
    for multiplier in (0.5, 1.5):
        yield with_lapses(book, multiplier), source
