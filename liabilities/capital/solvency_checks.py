"""Refusals and warnings that come before a Solvency II assessment."""

from collections.abc import Collection
from datetime import date

from assets.general_account.own_assets import check_own_assets
from esg.core.errors import InputError, noting, suggest, warn
from esg.paths import Source
from liabilities.capital.market_shocks import extrapolation_of
from liabilities.capital.settings import Solvency
from liabilities.capital.standard_formula import ADJUSTMENT_LIMITS, RULES_CHANGE
from liabilities.inforce.book import Book
from liabilities.inputs import CUBE
from liabilities.risk.revaluation import check_assets, warn_of_annuities, warn_of_horizon


def check_solvency(
    book: Book,
    sources: Collection[Source],
    settings: Solvency,
    today: date | None,
    source: Source | None = None,
    place: str = CUBE,
) -> list[str]:
    """Refuse settings that do not fit the scenarios. Issue warnings, and return them for storing.

    `source` is the set to be assessed, if there are several. Messages call it `place`.
    """
    source = source or next(iter(sources))
    for key in ("bonds", "type_2"):
        check_assets(sources, getattr(settings, key), f"solvency.{key}")
    bonds = set(settings.bonds).union(*(one.bonds for one in sources))
    if both := bonds & set(settings.type_2):
        raise InputError(f"solvency.type_2: '{min(both)}' is also listed in bonds")
    for name in settings.operational.other_life:
        if name not in book.products:
            hint = suggest(name, book.products)
            raise InputError(f"solvency.operational.other_life: no policy has the product '{name}'; {hint}")
    risky = source.model.risky_assets if source.model else source.assets
    try:
        check_own_assets(settings.assets, source, [name for name in risky if name not in bonds])
    except InputError as error:
        raise InputError(f"solvency.assets: on {place}, {error}") from None
    warnings: list[str] = []
    with noting(warnings):
        warn_of_horizon(book, "the best estimate and the capital charges")
        warn_of_annuities(book, "solvency")
        _warn_of_rules(source, settings, today, place)
    return warnings


def _warn_of_rules(source: Source, settings: Solvency, today: date | None, place: str) -> None:
    is_2027 = settings.rules == "2027"
    if today and today >= RULES_CHANGE and not is_2027:
        warn(
            f"the valuation date is {today}, and the default Solvency II shocks and risk margin apply only "
            f'before {RULES_CHANGE}. Set rules = "2027"'
        )
    if today and today < RULES_CHANGE and is_2027:
        warn(f'the valuation date is {today}, and rules = "2027" apply only from {RULES_CHANGE}')
    if abs(settings.symmetric_adjustment) > (limit := ADJUSTMENT_LIMITS[settings.rules]):
        warn(f"solvency.symmetric_adjustment: the {settings.rules} rules hold it within ±{limit:.0%}")
    has_default_shock = None in (settings.interest_up_shift, settings.interest_down_shift)
    if extrapolation_of(source):
        if not is_2027:
            warn(f'{place}: the curve has extrapolation = "2027", but the Solvency II rules are "2016"')
    elif has_default_shock and (is_2027 or settings.compare_rules):
        warn(
            f'{place}: the curve was not built with extrapolation = "2027". The 2027 interest shocks move '
            "each of its rates as if it were liquid, and do not extrapolate again, so they are not the "
            "regulation's beyond the first smoothing point"
        )
