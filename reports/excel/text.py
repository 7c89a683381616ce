"""Make users' text safe for a workbook, and measure the space that it needs."""

import re
import unicodedata
from collections.abc import Iterable

from xlsxwriter.utility import xl_pixel_width

CELL_LENGTH = 32_767
SHEET_NAME_LENGTH = 31
_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f\ud800-\udfff\ufffe\uffff]")


def printable(text: str, length: int = CELL_LENGTH) -> str:
    """Cut text to `length` characters, and show each control character by its symbol, such as ␛."""
    text = _UNPRINTABLE.sub(lambda found: chr(0x2400 + ord(found[0])) if found[0] < " " else "\ufffd", text)
    # Excel counts in UTF-16, where some characters take two places.
    if len(text) * 2 > length and len(units := text.encode("utf-16-le")) > 2 * length:
        return units[: 2 * length - 2].decode("utf-16-le", "ignore") + "…"
    return text


def sheet_name(wanted: str, taken: Iterable[str]) -> str:
    """Return the nearest name that Excel allows and that no other sheet has."""
    used = {name.casefold() for name in taken} | {"history"}
    stem = re.sub(r"[\[\]:*?/\\\n!]", " ", wanted).strip("' ") or "Sheet"
    name, copy = printable(stem, SHEET_NAME_LENGTH), 1
    while name.casefold() in used:
        copy += 1
        name = printable(stem, SHEET_NAME_LENGTH - len(f" ({copy})")) + f" ({copy})"
    return name


def pixels(text: str) -> int:
    """Return the width of one line, with room for bold type and for other programs' fonts."""
    wide = 0 if text.isascii() else sum(unicodedata.east_asian_width(letter) in "WF" for letter in text)
    return round(1.08 * xl_pixel_width(text)) + 8 * wide


def line_count(text: str, width: int) -> int:
    """Count the lines that the text takes when wrapped at `width` pixels."""
    lines = 0
    for paragraph in text.split("\n"):
        used = 0
        lines += 1
        for size in map(pixels, paragraph.split(" ")):
            if used and used + size > width:
                lines, used = lines + 1, 0
            extra = max(size - 1, 0) // width
            lines += extra
            used += size - extra * width + 3
    return lines
