"""Find each swaption's expiry, tenor and value in a matrix, a table, or a list of keyed quotes."""

import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from esg.arrays import Floats
from esg.core.errors import warn
from runs.readers.formats.cells import Cell, as_text, matches
from runs.readers.formats.table import Table
from runs.readers.formats.table_bounds import HEAD_ROWS, header_score
from runs.readers.market import market_file as market

_TIME_UNITS = ("", " (years)", " years", " (months)", " months")
_EXPIRIES = (
    "expiry",
    "option_expiry",
    "option_tenor",
    "option_term",
    "option_maturity",
    "expiration",
    "option",
)
_TENORS = (
    "tenor",
    "swap_tenor",
    "swap_term",
    "swap_length",
    "underlying_tenor",
    "underlying",
    "swap",
    "term",
)
_VOL_TYPES = (
    "",
    "normal_",
    "lognormal_",
    "black_",
    "shifted_lognormal_",
    "shifted_black_",
    "implied_",
    "atm_",
)
_EXPIRY = tuple(name + unit for name in _EXPIRIES for unit in _TIME_UNITS)
_TENOR = tuple(name + unit for name in _TENORS for unit in _TIME_UNITS)
_VOL = tuple(
    kind + name + unit
    for kind in _VOL_TYPES
    for name in ("vol", "volatility")
    for unit in ("", " (%)", " %", " (bp)", " bp", " (bps)", " bps")
)
HEADINGS = (*_EXPIRY, *_TENOR, *_VOL, "datumId", "datumValue")

_MISSING = (*market.MISSING, "-", "--", "–", "—", "#N/A N/A")
_KEYED_QUOTE = r"^SWAPTION/RATE_(\w+VOL)/(\w+)/(\w+)/(\w+)/ATM$"  # as the Open Source Risk Engine writes them
_LONGEST_BARE_TERM = 60  # A larger number without a unit is more likely months than years.


def matrix_header_row(grid: Sequence[Sequence[Cell]]) -> int | None:
    """The row, counted from 1, that has terms across the top of a matrix. None for any other layout."""
    widest = max((sum(cell != "" for cell in row) for row in grid[:HEAD_ROWS]), default=0)
    for number, row in enumerate(grid[:HEAD_ROWS], 1):
        texts = [text for cell in row if (text := as_text(cell).strip())]
        if header_score([row], _EXPIRY)[0] and header_score([row], _TENOR)[0] and len(set(texts)) > 2:
            return None
        # A title such as "Shift, 2" is narrower than the rows of a matrix.
        terms = sum(_years(text) is not None for text in texts)
        if len(texts) > max(1, widest / 2) and terms >= len(texts) / 2:
            return number if terms < widest else None  # With no room for a corner, this is a row of data.
    return None


def read_cells(
    table: Table, columns: market.Columns, rows: str | None, day: datetime.date | None
) -> tuple[pd.DataFrame, str]:
    """Return the quotes by row number, and the headings that may describe them.

    A quote has an `expiry`, a `tenor`, a `value` as written, its cell's `heading`, and whether it is `bare`
    of a unit. It may have a `strike` and a `shift`.
    """
    filled = [table.heading_at(i) for i, column in enumerate(table.columns) if column.filled().any()]
    for key in filled[:-1]:
        if matches(table.column(key).typed, _KEYED_QUOTE).any():
            return _keyed_quotes(table, filled, key, day)
    is_matrix = sum(_years(_written(table, heading)) is not None for heading in filled) >= max(
        len(filled) / 2, 1
    )
    if columns or not (is_matrix or rows):
        return _listed_quotes(table, columns, day)
    return _matrix_quotes(table, filled, rows)


def _matrix_quotes(table: Table, filled: list[str], rows: str | None) -> tuple[pd.DataFrame, str]:
    # Columns of remarks are ignored, but one of numbers may be quotes under a mistyped term.
    filled = [
        h
        for h in filled
        if _years(_written(table, h)) or matches(table.column(h).text(), r"^[-+.,]?\d").any()
    ]
    labels = [heading for heading in filled if not _years(_written(table, heading))]
    if not labels:
        raise table.error("the matrix needs a column of terms, such as 6M or 10Y, beside its volatilities")
    corner, down = _written(table, labels[0]), _read_terms(table, labels[0])
    headings, across = [heading for heading in filled if heading != labels[0]], []
    if not headings:
        raise table.error("the table has no volatilities")
    for heading in headings:
        if (years := _years(_written(table, heading), _LONGEST_BARE_TERM)) is None:
            raise table.error(f"the heading '{heading}' is not a term, such as 6M or 10Y")
        across.append(years)
    rows = rows or _what_rows_are(table, corner, down, np.array(across))
    columns = "tenor" if rows == "expiry" else "expiry"
    parts = [
        _values(table, heading).assign(**{rows: down, columns: years})
        for heading, years in zip(headings, across, strict=True)
    ]
    return pd.concat(parts), corner


def _what_rows_are(table: Table, corner: str, down: Floats, across: Floats) -> str:
    """A corner that says only "Tenor" settles nothing, since it may label either axis."""
    by_terms = {(True, False): "expiry", (False, True): "tenor"}.get((down.min() < 1, across.min() < 1))
    expiry = re.search(r"(?i)expir|option", corner)
    tenor = re.search(r"(?i)swap(?!tion)|underlying|(?<!option.)(tenor|term)", corner)
    by_corner = None if not expiry else "tenor" if tenor and tenor.start() < expiry.start() else "expiry"
    if by_terms and by_corner and by_terms != by_corner:
        raise table.error(
            f"the corner '{corner}' suggests a row for each {by_corner}, but the terms under a year suggest "
            f'one for each {by_terms}; set rows = "expiry" or "tenor"'
        )
    if not (by_terms or by_corner):
        warn(
            f"{table.place}: the matrix does not show which axis is the expiry. The rows are taken as "
            'expiries; to say which, set rows = "expiry" or "tenor"'
        )
    return by_terms or by_corner or "expiry"


def _listed_quotes(
    table: Table, columns: market.Columns, day: datetime.date | None
) -> tuple[pd.DataFrame, str]:
    table = _one_day(table, market.find_column(table, columns, "date", "date", "quote_date"), day)
    expiry = market.require_column(table, columns, "expiry", *_EXPIRY)
    tenor = market.require_column(table, columns, "tenor", *_TENOR)
    vol = market.require_column(table, columns, "vol", *_VOL)
    quotes = _values(table, vol).assign(expiry=_read_terms(table, expiry), tenor=_read_terms(table, tenor))
    if strike := market.find_column(table, columns, "strike", "strike"):
        strikes = quotes["strike"] = table.numbers(strike, ("ATM", "atm", "ATMF"))
        table.refuse(abs(strikes) > 0.2, strike, "write the strike itself, as a decimal or with a % sign")
        if (strikes == 0).any() and abs(np.nanmin(strikes) + np.nanmax(strikes)) < 1e-12:
            raise table.error(
                f"'{strike}' seems to hold distances from the money; give the strikes themselves"
            )
    if shift := market.find_column(table, columns, "shift", "shift"):
        shifts = quotes["shift"] = np.nan_to_num(table.numbers(shift))
        table.refuse((shifts < 0) | (shifts > 0.2), shift, "write the shift as a decimal or with a % sign")
    kinds = table.find("vol_type", "volatility_type", "quote_type", "type")
    return quotes, " ".join([_written(table, vol), *(set(table.text(kinds)) if kinds else ())])


def _keyed_quotes(
    table: Table, filled: list[str], key: str, day: datetime.date | None
) -> tuple[pd.DataFrame, str]:
    table = table.select(matches(table.column(key).typed, _KEYED_QUOTE))
    table = _one_day(table, filled[0] if filled[0] != key else None, day)
    parts = pd.Series(table.text(key), dtype=str).str.extract(_KEYED_QUOTE)
    if len(kinds := (parts[1] + " " + parts[0]).unique()) > 1:
        raise table.error(f"the file mixes the quotes {', '.join(kinds)}; keep those of one kind")
    expiry, tenor = (np.array([_years(text) or np.nan for text in parts[i]]) for i in (2, 3))
    table.refuse(np.isnan(expiry + tenor), key, "the expiry and tenor must be terms, such as 6M or 10Y")
    return _values(table, filled[filled.index(key) + 1]).assign(expiry=expiry, tenor=tenor), kinds[0]


def _one_day(table: Table, heading: str | None, day: datetime.date | None) -> Table:
    if heading is None:
        if day:
            raise table.error("date needs a column of dates, but the table has none")
        return table
    dates = pd.Index(table.dates(heading))
    table.refuse(dates.isna(), heading, "the row needs a date")
    return table.select(dates == market.choose_date(table, dates, day, "quotes"))


def _values(table: Table, heading: str) -> pd.DataFrame:
    bare = ~matches(table.column(heading).typed, "%|‰|bp")
    return pd.DataFrame(
        {"value": table.numbers(heading, _MISSING), "bare": bare, "heading": heading}, table.rows
    )


def _read_terms(table: Table, heading: str) -> Floats:
    """Read a column of terms, or of numbers: years, unless the heading says months."""
    texts = table.text(heading)
    terms = {text: years for text in set(texts) if re.search("[a-zA-Z]", text) and (years := _years(text))}
    numbers = table.numbers(heading, list(terms)) / (12 if "month" in _written(table, heading).lower() else 1)
    cause = "the number is too large for years; write months as in 120M"
    table.refuse(numbers > _LONGEST_BARE_TERM, heading, cause)
    values = np.array([terms.get(text, number) for text, number in zip(texts, numbers, strict=True)])
    table.refuse(~((values > 0) & (values <= 200)), heading, "the row needs a term, such as 6M or 10Y")
    return values


def _written(table: Table, heading: str) -> str:
    """A heading's text, where it is named by its position."""
    return table.headings[int(heading[1:]) - 1] if re.fullmatch(r"#\d+", heading) else heading


def _years(text: str, longest_bare: float = np.inf) -> float | None:
    """Convert 6M, 1Y6M or a number of years to years. Return None for any other text."""
    text = text.strip()
    if re.fullmatch(r"\d+([.,]\d+)?", text):
        years = float(text.replace(",", "."))
        return years if 0 < years <= longest_bare else None
    if both := re.fullmatch(r"(?i)(\d+) ?y ?(\d+) ?m", text):
        return int(both[1]) + int(both[2]) / 12
    return market.tenor_years(text)
