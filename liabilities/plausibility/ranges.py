"""The range in which each term of a real contract lies, and what a value outside it was likely meant as.

The ranges are wide, so that an unusual contract passes and a slip of units does not. Zero always passes.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from esg.arrays import Floats
from esg.core.spec import Spec
from liabilities.products.kinds import RIDERS
from liabilities.products.numeric_terms import has_terms


class Usual(NamedTuple):
    """`advice` says what the term means. Without it, the term is a decimal that may be in per cent."""

    low: float
    high: float
    advice: str = ""
    unlimited: float = math.inf  # a value from this one up is a way of writing "no limit"

    def excludes(self, values: Floats) -> NDArray[np.bool_]:
        return (values != 0) & ((values < self.low) | ((values > self.high) & (values < self.unlimited)))

    def describe(self, value: float) -> str:
        """Finish a sentence that begins with the term's name."""
        size = "low" if value < self.low else "high"
        if self.advice:
            return f"is {value:g}, which is unusually {size}. {self.advice}"
        meant = value * 100 if 0 < value < self.low else value / 100
        hint = f". If {100 * meant:g}% is meant, write {meant:g}" if self.low <= meant <= self.high else ""
        return f"is {value:g}, which means {100 * value:g}% and is unusually {size}{hint}"


_NOT_AN_AGE = "It counts years from issue, and is not an age or a number of months"
_MULTIPLE = Usual(0.25, 3, "It is a multiple of the benefit base, so a return of premium is 1")
_ROLLUP = {"rollup": Usual(0.001, 0.15), "rollup_years": Usual(0, 50, _NOT_AN_AGE, unlimited=99)}
_INTEREST = Usual(-0.03, 0.15)
_RATE_VOL = Usual(0, 0.05, "It is the absolute volatility of the rate, so 100 basis points a year is 0.01")
_LEVERAGE = Usual(-3, 3, "It is a share of the fund, so 60% is 0.6")
_ESTIMATE = Usual(0, 5, "It is in years, so a month is 0.083")

PRODUCT_TERMS = {
    "me_fee": Usual(0.0003, 0.045),
    "guarantee_fee": Usual(0.00005, 0.045),
    "fee": Usual(0.00005, 0.045),
    "expense": Usual(0.1, math.inf, "It is an amount of money for each policy, and not a rate"),
    "expense_inflation": _INTEREST,
    "lapse": Usual(0, 0.35),
    "rates": Usual(0, 0.45),  # of a lapse table, whose bands out of the money are high
    "surrender_charge": Usual(0, 0.2),
    "excess_withdrawal": Usual(0, 0.2),
    "withdrawal_rate": Usual(0.005, 0.2),
    "withdrawal_rate_when_empty": Usual(0.005, 0.2),
    "eligible_age": Usual(40, 90, "It is an age; deferral_years counts years from issue"),
    "free_withdrawal": Usual(0.01, 0.5),
    "segment_years": Usual(0, 11, "It is in years, and not in months"),
    "buffer": Usual(0.01, 1),
    "participation": Usual(0.1, 5),
    "dividend_yield": Usual(0, 0.08),
    "implied_vol": Usual(0.01, 0.9),
    "trading_cost": Usual(0, 0.05),
    "index_return": Usual(-0.9, 3),
    "segment_rate": _INTEREST,
    "utilisation": Usual(0.05, 1),
    "deferral_years": Usual(0, 50, _NOT_AN_AGE, unlimited=99),
    "waiting_years": Usual(0, 50, _NOT_AN_AGE),
    "years": Usual(0, 50, _NOT_AN_AGE),
    "accumulation_years": Usual(0, 50, _NOT_AN_AGE),
    "until_age": Usual(40, math.inf, "It is an age; rollup_years counts years from issue"),
    "annuity_rate": Usual(0.005, 0.25),
    "annuity_interest": _INTEREST,
    "guarantee": _MULTIPLE,
    **_ROLLUP,
    **{f"{rider}_fee": Usual(0.00005, 0.045) for rider in ("benefit", *RIDERS)},
    **{f"{rider}_guarantee": _MULTIPLE for rider in RIDERS},
    **{f"{rider}_{term}": usual for rider in RIDERS for term, usual in _ROLLUP.items()},
}
FUND_TERMS = {
    "fee": Usual(0, 0.045),
    "transaction_cost": Usual(0, 0.02),
    "weight": _LEVERAGE,
    "weights": _LEVERAGE,
    "cap": _LEVERAGE,
    "target": Usual(0.01, 0.4),
    "initial_vol": Usual(0.01, 0.9),
    "window": _ESTIMATE,
    "half_life": _ESTIMATE,
    "carry": _INTEREST,
    "multiplier": Usual(1, 20, "It is the holding of the risky asset as a multiple of the cushion"),
    "floor": Usual(0.25, 3, "It is a multiple of the opening unit price, so 90% is 0.9"),
    "floor_rate": _INTEREST,
}
RATE_TERMS = {
    **dict.fromkeys(("rate", "initial", "mean", "rates"), _INTEREST),
    "vol": _RATE_VOL,
    "vols": Usual(0, 0.2, _RATE_VOL.advice),  # Two fitted factors can be large and nearly cancel.
}
EQUITY_TERMS = {
    "vol": Usual(0, 0.9),
    "v0": Usual(0, 0.8, "It is a variance, so a volatility of 20% is 0.04"),
    "drift": Usual(-0.1, 0.25),
    "risk_premium": Usual(-0.1, 0.2),
}


def unusual_terms(place: str, spec: Spec, ranges: Mapping[str, Usual]) -> Iterator[str]:
    """Question the terms of a spec and of the specs within it. `place` is its key in a run file."""
    for name, value in spec:
        if has_terms(value):
            yield from unusual_terms(f"{place}.{name}", value, ranges)
        elif usual := ranges.get(name):
            numbers = np.array(_numbers(name, value), float)
            if (outside := usual.excludes(numbers)).any():
                yield f"{place}.{name} {usual.describe(numbers[outside.argmax()])}"


def _numbers(name: str, value: Any) -> list[float]:
    """The numbers by which a term is judged."""
    match value:
        case dict() if name == "deferral_years":
            return [int(years) for years in value if str(years).isdecimal()]
        case dict():
            return _numbers("", tuple(value.values()))
        case tuple() if name in ("lapse", "surrender_charge"):
            return [value[-1]]  # One policy year may well be extreme, but the last entry repeats for ever.
        case tuple():
            return [number for entry in value for number in _numbers("lapse", entry)]
        case int() | float():
            return [value]
    return []
