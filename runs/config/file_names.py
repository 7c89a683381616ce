"""Users' names as the names of files, on every operating system."""

import re
import unicodedata

_DEVICE = re.compile(r"(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\..*)?", re.IGNORECASE)


def file_stem(name: str) -> str:
    """The name, after an underscore if Windows reserves it for a device, as it does `con` and `aux.2`."""
    return f"_{name}" if _DEVICE.fullmatch(name) else name


def is_same_file(name: str, other: str) -> bool:
    """Whether two names give one file where case, or the composition of accents, is ignored."""
    first, second = (unicodedata.normalize("NFD", file_stem(one).upper()).casefold() for one in (name, other))
    return first == second
