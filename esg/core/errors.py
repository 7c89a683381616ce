"""How tailcube refuses input, and how it warns."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_NOTED: ContextVar[list[str]] = ContextVar("noted")


class InputError(ValueError):
    """Input that tailcube refuses. The message names the place and the cause, and is fit to show as it is."""


class TailcubeWarning(UserWarning):
    """Something that the reader of a result should know, though the run went on."""


def warn(message: str) -> None:
    _NOTED.get([]).append(message)
    warnings.warn(message, TailcubeWarning, stacklevel=3)


@contextmanager
def noting(messages: list[str]) -> Iterator[None]:
    """Also keep the block's warnings in `messages`, so that they can be stored with its results."""
    token = _NOTED.set(messages)
    try:
        yield
    finally:
        _NOTED.reset(token)


def suggest(unknown: str, known: Iterable[str]) -> str:
    """The end of a refusal of a name: the nearest known one, or else the choices."""
    names = {name.casefold(): name for name in known}
    if nearest := difflib.get_close_matches(unknown.casefold(), names, n=1):
        return f"did you mean '{names[nearest[0]]}'?"
    shown = list(names.values())
    return "the choices are " + (", ".join(shown[:25]) or "none") + (", …" if len(shown) > 25 else "")
