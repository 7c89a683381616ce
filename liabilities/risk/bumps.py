"""The shocks that define each greek, as pairs of bumped markets."""

from typing import NamedTuple

from esg.models.derived_rates import RateShift
from esg.paths import Paths, Source
from esg.scenarios.stressed import Shocked, lowest_vol, with_vol_shift
from esg.simulation.simulate import Simulated
from liabilities.engine.market import Market
from liabilities.engine.projection import month_ends
from liabilities.inforce.book import Book
from liabilities.risk.assumption_shocks import with_lapses, with_mortality
from liabilities.risk.settings import Greeks

JUMP = 0.01
VOL_POINT = 0.01
BASIS_POINT = 0.0001
ASSUMPTION_CHANGE = 0.01  # relative


class Case(NamedTuple):
    """One side of a bump."""

    source: Shocked | None = None
    is_simulated_again: bool = False
    lapse: float = 1.0
    mortality: float = 1.0

    def market(self, book: Book, paths: Paths) -> Market:
        """Shock a book and a chunk of the unbumped scenarios."""
        if self.source is not None and self.is_simulated_again:
            paths = self.source.paths(paths.scenarios)
        elif self.source is not None:
            paths = self.source.applied_to(paths)
        if self.lapse != 1:
            book = with_lapses(book, self.lapse)
        if self.mortality != 1:
            book = with_mortality(book, self.mortality)
        return Market(book, paths, month_ends(book, paths.times))


class Bump(NamedTuple):
    """A greek is `weight` times the cost in the case `up` less that in the case `down`."""

    up: Case
    down: Case
    weight: float = 0.5


def bumps_of(source: Source, indices: list[str], settings: Greeks) -> dict[str, Bump]:
    """Return the bumps by name. Of several indices each has "delta.INDEX", and "rho.N" has N key rates.

    The key rates are added to the shift one at a time, until it is the parallel one of "rho". Each is later
    given the increase that it causes, so that the key-rate rhos add up exactly.
    """

    def jump(assets: list[str]) -> Bump:
        up, down = (Case(Shocked(source, dict.fromkeys(assets, by))) for by in (JUMP, -JUMP))
        return Bump(up, down)

    def shift(count: int) -> Bump:
        maturities = settings.key_rates or (0,)
        cases = []
        for by in (BASIS_POINT, -BASIS_POINT):
            changes = tuple(by if position < count else 0.0 for position in range(len(maturities)))
            rates = RateShift(maturities=maturities, changes=changes)
            cases.append(Case(Shocked(source, shift=rates, bonds=settings.bonds)))
        return Bump(cases[0], cases[1])

    bumps = {f"delta.{index}": jump([index]) for index in indices if len(indices) > 1}
    bumps["delta"] = jump(indices)
    if isinstance(source, Simulated):
        fall = min(VOL_POINT, lowest_vol(source, indices))  # A volatility cannot become negative.
        shifted = (with_vol_shift(source, indices, by) for by in (VOL_POINT, -fall))
        up, down = (Case(Shocked(one, before=source), is_simulated_again=True) for one in shifted)
        bumps["vega"] = Bump(up, down, VOL_POINT / (VOL_POINT + fall))
    bumps |= {f"rho.{count}": shift(count) for count in range(1, len(settings.key_rates))}
    bumps["rho"] = shift(max(len(settings.key_rates), 1))
    bumps["lapse"] = Bump(Case(lapse=1 + ASSUMPTION_CHANGE), Case(lapse=1 - ASSUMPTION_CHANGE))
    bumps["mortality"] = Bump(Case(mortality=1 + ASSUMPTION_CHANGE), Case(mortality=1 - ASSUMPTION_CHANGE))
    return bumps
