"""Numbers as people type them: $1,234.50, 1.234,50, (12), 5%, 90 bp."""

from collections.abc import Callable, Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from esg.arrays import Floats
from runs.readers.formats.cells import Column, Mask, UnreadableError, as_numpy, matches, quoted, why_not

_SPACE = r"[ \x{a0}\x{2009}\x{202f}]"
_MONEY = r"(?:(?:US|CA?|AU?|R)?\$|[€£¥₹₩]|USD|EUR|GBP|CHF|JPY|CAD|AUD|NOK|SEK|DKK|kr\.?)"
_DRESSED = (
    rf"^(?P<before>(?:[-−–+(]|{_MONEY}|{_SPACE})*)(?P<digits>[\d.,](?:.*\d)?\.?)"
    rf"(?P<after>(?:[-)%‰]|bps?|{_MONEY}|{_SPACE})*)$"
)
_SIGNS = {"": 1, "+": 1, "-": -1, "−": -1, "–": -1, "()": -1}
_UNITS = {"": 0, "%": 2, "‰": 3, "bp": 4, "bps": 4}


def _grammar(mark: str) -> str:
    """Digits with this decimal mark, and the other mark, a space or an apostrophe between thousands."""
    group = "," if mark == "." else r"\."
    thousands = rf"[1-9]\d{{0,2}}(({group}\d{{3}})+|(({_SPACE}|['’])\d{{3}})+)"
    lakhs = rf"[1-9]\d?({group}\d\d)+{group}\d{{3}}"
    return rf"^((\d+|{thousands}|{lakhs})([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d{{1,3}})?$"


def read_numbers(column: Column, decimal: str | None, file_decimal: Callable[[], str | None]) -> Floats:
    """The column's numbers, NaN where blank.

    The decimal mark is `decimal` if given, else the one that the column shows, else `file_decimal()`, which
    is asked only if some cell could be read both ways.
    """
    typed = pc.if_else(pc.equal(column.typed, ""), None, column.typed)
    values = _bare(typed, decimal, file_decimal)
    if values is None:
        values = _dressed(typed, decimal, file_decimal)
    if column.stored is not None:
        values = np.where(np.isnan(column.stored), values, column.stored)
    if (infinite := np.flatnonzero(np.isinf(values))).size:
        raise UnreadableError(dict.fromkeys(infinite.tolist(), "is not a finite number"))
    return values


def decimal_marks(columns: Iterable[Column]) -> set[str]:
    """The decimal marks shown beyond doubt by the first rows of those columns that hold only numbers."""
    marks = set()
    for column in columns:
        typed = column.typed[:10_000]
        digits, _, _ = _undress(typed.filter(pc.not_equal(typed, "")))
        point, comma = matches(digits, _grammar(".")), matches(digits, _grammar(","))
        if (point | comma).all():
            marks |= set(_shown(point, comma))
    return marks


def _bare(typed: pa.Array, decimal: str | None, file_decimal: Callable[[], str | None]) -> Floats | None:
    """The quick way, for a column of nothing but numbers as a program writes them."""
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


def _dressed(typed: pa.Array, decimal: str | None, file_decimal: Callable[[], str | None]) -> Floats:
    digits, sign, places = _undress(typed)
    fits = {mark: matches(digits, _grammar(mark)) & (sign != 0) for mark in ".,"}
    if decimal is None:
        fits[","] &= ~matches(typed.fill_null(""), r"^[-(]?[$£] *\d+,\d{3}\)?$")
    mark = decimal or _column_mark(digits, fits["."], fits[","], file_decimal)
    if (bad := np.flatnonzero(~fits[mark] & as_numpy(typed.is_valid()))).size:
        other = fits["," if mark == "." else "."]
        why = f'decimal = "{mark}"' if decimal else f"the decimal mark '{mark}' of the column's other cells"
        raise UnreadableError(
            {
                i: f"{quoted(text)} does not agree with {why}" if other[i] else why_not(text, "a number")
                for i, text in zip(bad.tolist(), typed.take(bad).to_pylist(), strict=True)
            }
        )
    bare = pc.replace_substring(pc.replace_substring_regex(digits, rf"[^-+\deE{mark}]", ""), ",", ".")
    return sign * _shifted(pc.if_else(fits[mark], bare, None), places)


def _column_mark(digits: pa.Array, point: Mask, comma: Mask, file_decimal: Callable[[], str | None]) -> str:
    shown = _shown(point, comma)
    doubtful = np.flatnonzero(point & comma & matches(digits, "[.,]"))
    # One decimal comma among thousands may be a slip, so the rest of the file must bear it out.
    if doubtful.size and shown in ({}, {",": 1}):
        if (mark := file_decimal()) is None:
            raise UnreadableError({int(doubtful[0]): _doubt(digits[doubtful[0]].as_py())})
        return mark
    return max(shown, key=shown.__getitem__, default=".")


def _undress(typed: pa.Array) -> tuple[pa.Array, Floats, Floats]:
    """Each cell's digits, its sign (0 if what surrounds the digits makes no sense) and its unit's places."""
    accounting_zero = rf"^({_MONEY}{_SPACE}*-|-{_SPACE}+{_MONEY})$"
    parts = pc.extract_regex(pc.replace_substring_regex(typed, accounting_zero, "0"), _DRESSED)
    before, digits, after = (part.fill_null("") for part in parts.flatten())
    around = pc.binary_join_element_wise(before, after, "").dictionary_encode()
    meanings = [_meaning(marks) for marks in _without_money(around.dictionary)]
    sign, places = np.array(meanings, dtype=float).reshape(-1, 2)[as_numpy(around.indices)].T
    return digits, sign, places


def _without_money(text: pa.Array) -> list[str]:
    return pc.replace_substring_regex(text, f"{_MONEY}|{_SPACE}", "").to_pylist()


def _meaning(marks: str) -> tuple[int, int]:
    unit = marks.strip("".join(_SIGNS))
    return (_SIGNS.get(marks.replace(unit, ""), 0), _UNITS[unit]) if unit in _UNITS else (0, 0)


def _shifted(bare: pa.Array, places: Floats) -> Floats:
    """Moving the decimal point in the text makes 0.9% the very float that 0.009 is, as dividing would not."""
    if not places.any():
        return as_numpy(bare.cast(pa.float64()))
    has_exponent = matches(bare.fill_null(""), "[eE]")
    moved = pc.binary_join_element_wise(bare, pa.array(places.astype(int)).cast(pa.string()), "e-")
    return as_numpy(pc.if_else(has_exponent, bare, moved).cast(pa.float64())) / 10 ** (places * has_exponent)


def _shown(point: Mask, comma: Mask) -> dict[str, int]:
    """How many cells can be read only with each decimal mark."""
    counts = {".": int((point & ~comma).sum()), ",": int((comma & ~point).sum())}
    return {mark: count for mark, count in counts.items() if count}


def _doubt(digits: str) -> str:
    mark, other = (",", ".") if "," in digits else (".", ",")
    return (
        f"'{digits}' could be {digits.replace(mark, '')} or {digits.replace(',', '.')}, and the file does "
        f'not show which. Set decimal = "{other}" for the first or decimal = "{mark}" for the second'
    )
