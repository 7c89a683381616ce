"""Read dates as people type them, and day numbers such as Excel's."""

import datetime
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from runs.readers.formats.cells import Column, UnreadableError, as_numpy, explain_cell, matches, quoted

DateOrder = Literal["day_first", "month_first"]
Epoch = Literal[1900, 1904, 1960]
Dates = NDArray[np.datetime64]

_ORDERS: tuple[DateOrder, ...] = ("day_first", "month_first")
_MONTH_NAMES = (
    "january januar janvier",
    "february februar février",
    "march märz mrz mars",
    "april avril",
    "may mai",
    "june juni juin",
    "july juli juillet",
    "august août",
    "september septembre",
    "october oktober octobre",
    "november novembre",
    "december dezember décembre",
)
_TIME = r"(t|,? +|:)\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|[-+]\d\d(:?\d\d)?)?$"
_ISO = re.compile(r"(19|20)[0-9]{2}-(0[1-9]|1[0-2])-(0[1-9]|1[0-9]|2[0-8])")  # always a valid day
_NUMBER = r"^-?(0|[1-9][0-9]{0,5})([.,][0-9]+)?$"
_WEEKDAY = r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +"
# A smaller serial is more likely a year, and a larger one a year and month.
_SERIALS = range(2300, 110_000)
_DAY_ZERO = {
    1900: datetime.date(1899, 12, 30),
    1904: datetime.date(1904, 1, 1),
    1960: datetime.date(1960, 1, 1),
}
_PARTLY_SWAPPED = (
    "this date is text, while the column's other dates all fall on the 1st to the 12th. A spreadsheet has "
    "probably swapped their days and months. Import the original file again with this column as text"
)


def read_dates(
    column: Column, order: DateOrder | None, file_order: Callable[[], DateOrder | None], epoch: Epoch = 1900
) -> Dates:
    """Read a column's dates, with NaT for a blank.

    The order of day and month is `order` if given, or else the one that the column shows. `file_order` is
    called only if some date could still be read both ways. Bare numbers count days from `epoch`.
    """
    encoded = column.text().dictionary_encode()
    texts = encoded.dictionary.to_pylist()
    which = as_numpy(encoded.indices)
    readings = [_readings(text, epoch) for text in texts]
    if (swapped := _find_partly_swapped(texts, readings)) is not None:
        raise UnreadableError({int(np.argmax(which == swapped)): _PARTLY_SWAPPED})
    if order is None:
        evident = _evident_orders(readings)
        ambiguous = [i for i, reading in enumerate(readings) if _is_ambiguous(reading, bool(evident))]
        if len(evident) == 1:
            (order,) = evident
        elif ambiguous and (evident or (order := file_order()) is None):
            cause = _describe_ambiguity(texts[ambiguous[0]], readings[ambiguous[0]], evident)
            raise UnreadableError({int(np.argmax(which == ambiguous[0])): cause})
    days = [reading.get(order or "day_first") for reading in readings]
    invalid = [i for i, text in enumerate(texts) if text and not days[i]]
    causes = {i: _describe_bad_date(texts[i], readings[i], order) for i in invalid}
    if causes:
        bad = np.flatnonzero(np.isin(which, list(causes)))
        raise UnreadableError({i: causes[which[i]] for i in bad.tolist()})
    return np.array(days, dtype="datetime64[D]")[which]


def last_day_number(column: Column) -> int | None:
    """Return the largest of the column's dates that are bare day numbers, if it has any."""
    text = column.text()
    numbers = (_day_number(one, 1900) for one in text.filter(matches(text, _NUMBER)).unique().to_pylist())
    return max(filter(None, numbers), default=None)


def describe_day_number(number: int) -> str:
    excel, mac, sas = (f"{zero + datetime.timedelta(number):%Y-%m-%d}" for zero in _DAY_ZERO.values())
    return (
        f"the day number {number} is {excel} in Excel, {mac} in Excel's 1904 system, and {sas} in SAS or "
        "Stata. Set date_epoch = 1900, 1904 or 1960 to say which"
    )


def date_orders(columns: Iterable[Column]) -> set[DateOrder]:
    """Return the orders of day and month that the first rows of these columns show unambiguously."""
    texts = (text for column in columns for text in column.typed[:2000].unique().to_pylist())
    return _evident_orders(map(_readings, texts))


def _find_partly_swapped(texts: list[str], readings: list[dict[DateOrder, datetime.date]]) -> int | None:
    """Return the index of a date that Excel left as text after swapping the others' days and months.

    Excel does this when it imports a file in the opposite order to its own.
    """
    unconverted = [i for i, reading in enumerate(readings) if len(reading) == 1]
    days = {day.day for reading in readings if len(reading) == 2 for day in reading.values()}
    all_iso = all(text[4:5] == "-" for text, r in zip(texts, readings, strict=True) if len(r) == 2)
    return unconverted[0] if unconverted and all_iso and len(days) > 5 and max(days) <= 12 else None


def _evident_orders(readings: Iterable[dict[DateOrder, datetime.date]]) -> set[DateOrder]:
    return {order for reading in readings if len(reading) == 1 for order in reading}


def _is_ambiguous(reading: dict[DateOrder, datetime.date], mixed_orders: bool) -> bool:
    return len(reading) == 1 if mixed_orders else len(set(reading.values())) == 2


def _day_number(text: str, epoch: Epoch) -> int | None:
    if not re.match(_NUMBER, text):
        return None
    number = int(re.split("[.,]", text)[0])
    return number if (abs(number) < _SERIALS.stop if epoch == 1960 else number in _SERIALS) else None


def _readings(text: str, epoch: Epoch = 1900) -> dict[DateOrder, datetime.date]:
    """Return the date that the text means under each order of day and month in which it is valid."""
    if (number := _day_number(text, epoch)) is not None:
        return dict.fromkeys(_ORDERS, _DAY_ZERO[epoch] + datetime.timedelta(number))
    if re.fullmatch(r"[1-9]\d{3,5}([.,]\d+)?", text, re.ASCII):
        return {}
    if _ISO.fullmatch(text):
        return dict.fromkeys(_ORDERS, datetime.date.fromisoformat(text))
    readings = {}
    parts = _parts(text)
    for order in _ORDERS:
        with suppress(ValueError):
            readings[order] = datetime.date(*_year_month_day(parts, order))
    return {order: day for order, day in readings.items() if 1600 <= day.year <= 2260}


def _parts(text: str) -> list[str]:
    day = re.sub(rf"{_TIME}|{_WEEKDAY}|(?<=\d)(st|nd|rd|th)\b", "", " ".join(text[:60].casefold().split()))
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", day):
        return list(compact.groups())
    return re.findall(r"[0-9]{1,4}|[^\W\d]+|[^-/., ]", day)


def _year_month_day(parts: list[str], order: DateOrder) -> tuple[int, int, int]:
    """Raise ValueError if the parts are not a date. A month without a day means its first day."""
    match parts:
        case [year, month, day] if len(year) == 4 and year.isdigit():
            pass
        case [month, day, year] if month.isalpha() or (order == "month_first" and day.isdigit()):
            pass
        case [day, month, year]:
            pass
        case [year, month] if year.isdigit() and len(year) == 4 and len(month) > 1:
            day = "1"
        case [month, year] if month.isalpha():
            day = "1"
        case _:
            raise ValueError
    return int(year), _month(month), int(day)


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    (month,) = (i for i, names in enumerate(_MONTH_NAMES, 1) if len(text) > 2 and f" {text}" in f" {names}")
    return month


def _describe_ambiguity(text: str, reading: dict[DateOrder, datetime.date], evident: set[DateOrder]) -> str:
    settle = 'Set date_order = "day_first" or "month_first"'
    if evident:
        return f"the column has day-first and month-first dates, such as {quoted(text)}. {settle}"
    days = " or ".join(f"{day.day} {day:%B %Y}" for day in reading.values())
    return f"{quoted(text)} could be {days}, and the file does not show which. {settle}"


def _describe_bad_date(text: str, reading: dict[DateOrder, datetime.date], order: DateOrder | None) -> str:
    if reading:
        return f'{quoted(text)} is not a date with date_order = "{order}"'
    if re.fullmatch(r"\d\d?[-/. ]\w+[-/. ]\d\d", text):
        return f"{quoted(text)} has a two-digit year, so its century is unknown; write the year in full"
    return explain_cell(text, "a date")
