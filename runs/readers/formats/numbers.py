"""Read numbers as people type them: $1,234.50, 1.234,50, (12), 5%, 90 bp."""

from collections.abc import Callable, Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from esg.arrays import Floats
from runs.readers.formats.cells import Column, Mask, UnreadableError, as_numpy, explain_cell, matches, quoted

_SPACE = r"[ \x{a0}\x{2009}\x{202f}]"
_CURRENCY = r"(?:(?:US|CA?|AU?|R)?\$|[€£¥₹₩]|USD|EUR|GBP|CHF|JPY|CAD|AUD|NOK|SEK|DKK|kr\.?)"
_FORMATTED = (
    rf"^(?P<before>(?:[-−–+(]|{_CURRENCY}|{_SPACE})*)(?P<digits>[\d.,](?:.*\d)?\.?)"
    rf"(?P<after>(?:[-)%‰]|bps?|{_CURRENCY}|{_SPACE})*)$"
)
_SIGNS = {"": 1, "+": 1, "-": -1, "−": -1, "–": -1, "()": -1}
_UNITS = {"": 0, "%": 2, "‰": 3, "bp": 4, "bps": 4}

FileDecimal = Callable[[], str | None]  # returns the decimal mark that the rest of the file shows, if any


def _digits_pattern(mark: str) -> str:
    """Match digits with this decimal mark, whose thousands the other mark, a space or ' may separate."""
    group = "," if mark == "." else r"\."
    thousands = rf"[1-9]\d{{0,2}}(({group}\d{{3}})+|(({_SPACE}|['’])\d{{3}})+)"
    lakhs = rf"[1-9]\d?({group}\d\d)+{group}\d{{3}}"
    return rf"^((\d+|{thousands}|{lakhs})([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d{{1,3}})?$"


def read_numbers(column: Column, decimal: str | None, file_decimal: FileDecimal) -> Floats:
    """Read a column's numbers, with NaN for a blank.

    The decimal mark is `decimal` if given, or else the one that the column shows. `file_decimal` is called
    only if some cell could still be read both ways.
    """
    typed = pc.if_else(pc.equal(column.typed, ""), None, column.typed)
    values = _read_plain(typed, decimal, file_decimal)
    if values is None:
        values = _read_formatted(typed, decimal, file_decimal)
    if column.stored is not None:
        values = np.where(np.isnan(column.stored), values, column.stored)
    if (infinite := np.flatnonzero(np.isinf(values))).size:
        raise UnreadableError(dict.fromkeys(infinite.tolist(), "the value is not a finite number"))
    return values


def decimal_marks(columns: Iterable[Column]) -> set[str]:
    """Return the decimal marks that the first rows of the numeric columns show unambiguously."""
    marks = set()
    for column in columns:
        typed = column.typed[:10_000]
        digits, _, _ = _split_formatting(typed.filter(pc.not_equal(typed, "")))
        point, comma = matches(digits, _digits_pattern(".")), matches(digits, _digits_pattern(","))
        if (point | comma).all():
            marks |= set(_count_marks(point, comma))
    return marks


def _read_plain(typed: pa.Array, decimal: str | None, file_decimal: FileDecimal) -> Floats | None:
    """Read a column quickly if it holds only unformatted, unambiguous numbers. Otherwise return None."""
    try:
        values = as_numpy(typed.cast(pa.float64()))
    except pa.ArrowInvalid:
        return None
    if np.isnan(values).sum() > typed.null_count:
        return None
    pointed = typed.filter(pc.match_substring(typed, "."))
    if decimal == "." or not len(pointed):
        return values
    if decimal is None and (not matches(pointed[:100], r"[1-9]\d*\.\d{3}$").all() or file_decimal() == "."):
        return values
    return None


def _read_formatted(typed: pa.Array, decimal: str | None, file_decimal: FileDecimal) -> Floats:
    digits, sign, places = _split_formatting(typed)
    fits = {mark: matches(digits, _digits_pattern(mark)) & (sign != 0) for mark in ".,"}
    if decimal is None:
        fits[","] &= ~matches(typed.fill_null(""), r"^[-(]?[$£] *\d+,\d{3}\)?$")
    mark = decimal or _column_mark(digits, fits["."], fits[","], file_decimal)
    if (bad := np.flatnonzero(~fits[mark] & as_numpy(typed.is_valid()))).size:
        other = fits["," if mark == "." else "."]
        why = f'decimal = "{mark}"' if decimal else f"the decimal mark '{mark}' of the column's other cells"
        causes = {
            i: f"{quoted(text)} does not agree with {why}" if other[i] else explain_cell(text, "a number")
            for i, text in zip(bad.tolist(), typed.take(bad).to_pylist(), strict=True)
        }
        raise UnreadableError(causes)
    plain = pc.replace_substring(pc.replace_substring_regex(digits, rf"[^-+\deE{mark}]", ""), ",", ".")
    return sign * _shift_decimal_point(pc.if_else(fits[mark], plain, None), places)


def _column_mark(digits: pa.Array, point: Mask, comma: Mask, file_decimal: FileDecimal) -> str:
    counts = _count_marks(point, comma)
    ambiguous = np.flatnonzero(point & comma & matches(digits, "[.,]"))
    # A single decimal comma may be a typing error, so the rest of the file must confirm it.
    if ambiguous.size and counts in ({}, {",": 1}):
        if (mark := file_decimal()) is None:
            raise UnreadableError({int(ambiguous[0]): _describe_ambiguity(digits[ambiguous[0]].as_py())})
        return mark
    return max(counts, key=counts.__getitem__, default=".")


def _split_formatting(typed: pa.Array) -> tuple[pa.Array, Floats, Floats]:
    """Split each cell into its digits, its sign and its unit's decimal places (2 for %, 4 for bp).

    The sign is 0 where the symbols around the digits are not a valid format.
    """
    accounting_zero = rf"^({_CURRENCY}{_SPACE}*-|-{_SPACE}+{_CURRENCY})$"
    parts = pc.extract_regex(pc.replace_substring_regex(typed, accounting_zero, "0"), _FORMATTED)
    before, digits, after = (part.fill_null("") for part in parts.flatten())
    around = pc.binary_join_element_wise(before, after, "").dictionary_encode()
    signs_and_units = [_sign_and_unit(marks) for marks in _without_currency(around.dictionary)]
    sign, places = np.array(signs_and_units, dtype=float).reshape(-1, 2)[as_numpy(around.indices)].T
    return digits, sign, places


def _without_currency(text: pa.Array) -> list[str]:
    return pc.replace_substring_regex(text, f"{_CURRENCY}|{_SPACE}", "").to_pylist()


def _sign_and_unit(marks: str) -> tuple[int, int]:
    unit = marks.strip("".join(_SIGNS))
    return (_SIGNS.get(marks.replace(unit, ""), 0), _UNITS[unit]) if unit in _UNITS else (0, 0)


def _shift_decimal_point(plain: pa.Array, places: Floats) -> Floats:
    """Apply the units by moving the decimal point in the text, so that 0.9% equals 0.009 to the last bit."""
    if not places.any():
        return as_numpy(plain.cast(pa.float64()))
    has_exponent = matches(plain.fill_null(""), "[eE]")
    moved = pc.binary_join_element_wise(plain, pa.array(places.astype(int)).cast(pa.string()), "e-")
    return as_numpy(pc.if_else(has_exponent, plain, moved).cast(pa.float64())) / 10 ** (places * has_exponent)


def _count_marks(point: Mask, comma: Mask) -> dict[str, int]:
    """Count, for each decimal mark, the cells that can be read only with that mark."""
    counts = {".": int((point & ~comma).sum()), ",": int((comma & ~point).sum())}
    return {mark: count for mark, count in counts.items() if count}


def _describe_ambiguity(digits: str) -> str:
    mark, other = (",", ".") if "," in digits else (".", ",")
    return (
        f"'{digits}' could be {digits.replace(mark, '')} or {digits.replace(',', '.')}, and the file does "
        f'not show which. Set decimal = "{other}" for the first or decimal = "{mark}" for the second'
    )
