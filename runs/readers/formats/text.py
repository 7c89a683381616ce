"""Read a user's file as bytes or as text, detecting its encoding."""

import codecs
import re
from pathlib import Path

from esg.core.errors import InputError, suggest, warn
from runs.readers.formats.digests import record_bytes

MAX_BYTES = 2_000_000_000

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, count: int = -1) -> bytes:
    """Read the whole file, and record its hash among the run's inputs; or peek at its first `count` bytes."""
    try:
        if not path.is_file():
            raise InputError(f"{path}: {_describe_missing_file(path)}")
        if count < 0 and (size := path.stat().st_size) > MAX_BYTES:
            raise InputError(f"{path}: the file is {size / 1e9:.1f} GB; the limit is {MAX_BYTES / 1e9:g} GB")
        with path.open("rb") as file:
            data = file.read(count)
    except OSError as error:
        raise InputError(f"{path}: the file cannot be read: {error.strerror or error}") from error
    if count < 0:
        record_bytes(path, data)
    return data


def _describe_missing_file(path: Path) -> str:
    if path.exists():
        return "this is a folder, not a file" if path.is_dir() else "this is not an ordinary file"
    hint = suggest(path.name, [other.name for other in path.parent.glob("*")])
    return "there is no such file; " + (hint if hint.endswith("?") else "check the path")


def read_text(path: Path, encoding: str | None = None) -> str:
    """Read the file's text, without a byte-order mark and with every line ending as a line feed."""
    data = read_bytes(path)
    marked = (name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark))
    encoding = next(marked, encoding) or _detect_utf16(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if encoding:
            raise InputError(f"{path}: line {line} is not valid {encoding} text. Save it as UTF-8") from error
        text = _decode_windows_1252(data, path, line)
    except (LookupError, ValueError) as error:
        raise InputError(f"{path}: encoding '{encoding}' is unknown; try 'utf-8' or 'cp1252'") from error
    if "\0" in text:
        raise InputError(f"{path}: the file contains zero bytes, so it is damaged or is not a text file")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _detect_utf16(data: bytes) -> str | None:
    """Recognise UTF-16 without a byte-order mark by the zero in every other byte."""
    even, odd = data[:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None


def _decode_windows_1252(data: bytes, path: Path, line: int) -> str:
    """Decode as Windows-1252, with a warning, unless the result looks like another code page."""
    text = data.decode("cp1252", errors="replace")
    other_script_or_broken_utf8 = r"\ufffd|[^\x00-\x7f\xa0–—‘’“”€]{4}|[ÂÃ][\xa1-\xbf]"
    if "\0" not in text and re.search(other_script_or_broken_utf8, text):
        raise InputError(
            f"{path}: line {line} is not UTF-8, and the file does not read as Western European text. Save it "
            'as UTF-8, or name its code page, as in encoding = "cp1251" (Cyrillic), "cp1250" (Central '
            'European), "gbk" (Chinese), "cp932" (Japanese) or "cp949" (Korean)'
        )
    if "\0" not in text and (letter := re.search(r"(?=\w)[^\x00-\x7f]", text)):
        nearby = text[max(letter.start() - 10, 0) : letter.end() + 10]
        warn(
            f"{path} is not UTF-8 and was read as Windows-1252, giving {nearby!r}. Save it as UTF-8 "
            'or, if it is a table, set encoding = "cp1252" or whichever code page it uses'
        )
    return text
