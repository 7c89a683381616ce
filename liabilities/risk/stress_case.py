"""One stress's shocks, applied to a book and to scenario sets."""

import numpy as np

from esg.academy.source import AcademyScenarios
from esg.core.errors import InputError, warn
from esg.models.derived_rates import RateShift
from esg.paths import Source
from esg.scenarios.generators import Generator
from esg.scenarios.stressed import Shocked, lowest_vol, with_vol_shift
from esg.simulation.simulate import Simulated
from liabilities.inforce.book import Book
from liabilities.risk.assumption_shocks import with_lapses, with_mortality
from liabilities.risk.revaluation import equity_indices, warn_of_annuities
from liabilities.risk.settings import Stress, knots


class StressCase:
    """Applies a stress's shocks to a book and to scenario sets that already have its changes of terms."""

    def __init__(self, name: str, stress: Stress, book: Book) -> None:
        self.name = name
        self.stress = stress
        self.key = f"stresses.{name}"
        self.book = with_mortality(book, stress.mortality_multiplier)
        if stress.lapse_multiplier != 1:
            self.book = with_lapses(self.book, stress.lapse_multiplier)
        if stress.mortality or stress.mortality_multiplier != 1:
            warn_of_annuities(self.book, self.key)

    def stressed_source(self, base: Source, changed: Source, place: str) -> Source | None:
        """Shock `changed`, a variant of `base`. Return None if its volatility cannot be shifted."""
        _check_common_random_numbers(base, changed, place)
        stress = self.stress
        if not (stress.equity_jump or stress.vol_shift or stress.rate_shift):
            return Shocked(changed, before=base) if stress.scenarios else changed
        indices = equity_indices(self.book, changed, stress.bonds, place)
        if stress.vol_shift:
            if not isinstance(changed, Generator):
                return None
            if (lowest := lowest_vol(changed, indices)) + stress.vol_shift < -1e-12:
                raise InputError(f"vol_shift takes a volatility of {lowest:.4g} in {place} below 0")
            changed = with_vol_shift(changed, indices, stress.vol_shift)
        jump = stress.equity_jump
        jumps = jump if isinstance(jump, dict) else dict.fromkeys(indices, jump)
        maturities, changes = knots(stress.rate_shift)
        return Shocked(changed, jumps, RateShift(maturities=maturities, changes=changes), stress.bonds, base)

    def warn_of_omission(self, name: str) -> None:
        warn(f"{self.key} is left out on {name}: vol_shift cannot be applied to external or edited scenarios")


def _check_common_random_numbers(base: Source, changed: Source, place: str) -> None:
    differs = {
        "measure": base.measure != changed.measure,
        "count": base.count != changed.count,
        "steps_per_year": not np.isclose(base.times[1], changed.times[1]),
    }
    if isinstance(changed, AcademyScenarios) and isinstance(base, AcademyScenarios):
        if not np.array_equal(base.numbers, changed.numbers):
            raise InputError(
                f"{place}.subset: the stress would pick other scenarios, but it must keep the same random "
                "numbers. Give subset as a list of the scenarios' numbers"
            )
    elif isinstance(changed, Simulated):
        keys = ("seed", "antithetic", "sobol")
        differs |= {key: getattr(base.model, key) != getattr(changed.model, key) for key in keys}
    if key := next(filter(differs.get, differs), None):
        raise InputError(f"{place}.{key}: cannot change, since a stress keeps the same random numbers")
