"""The exception for invalid input, and warnings."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_RECORDED_WARNINGS: ContextVar[tuple[list[str], ...]] = ContextVar("noted", default=())
_PLACE: ContextVar[str] = ContextVar("place", default="")
_IS_SILENCED: ContextVar[bool] = ContextVar("silenced", default=False)


class InputError(ValueError):
    """Invalid input. The message names the place and the cause, and can be shown to a user unchanged.

    Examples
    --------
    >>> from esg import BlackScholes
    >>> try:
    ...     BlackScholes(vol=0.2, spot=-1)
    ... except InputError as error:
    ...     print(error)
    BlackScholes.spot: must be greater than 0, not -1
    """


class TailcubeWarning(UserWarning):
    """A warning that affects how a result should be read. The calculation continues.

    Examples
    --------
    To turn these warnings into errors:

    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=TailcubeWarning):
    ...     warnings.warn("lapses are above 100%", TailcubeWarning)
    Traceback (most recent call last):
    esg.core.errors.TailcubeWarning: lapses are above 100%
    """


def warn(message: str) -> None:
    if _IS_SILENCED.get():
        return
    if not message.startswith(place := _PLACE.get()):
        message = place + message
    for messages in _RECORDED_WARNINGS.get():
        if message not in messages:
            messages.append(message)
    warnings.warn(message, TailcubeWarning, stacklevel=3)


@contextmanager
def noting(messages: list[str]) -> Iterator[None]:
    """Also append the block's warnings to `messages`, and to those of the enclosing blocks, once each."""
    token = _RECORDED_WARNINGS.set((*_RECORDED_WARNINGS.get(), messages))
    try:
        yield
    finally:
        _RECORDED_WARNINGS.reset(token)


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Start the block's warnings with `place`, such as the name of one of several run files."""
    token = _PLACE.set(f"{place}: ")
    try:
        yield
    finally:
        _PLACE.reset(token)


@contextmanager
def silenced() -> Iterator[None]:
    """Drop the block's warnings, for a trial of work that gives them again when it is done in full."""
    token = _IS_SILENCED.set(True)
    try:
        yield
    finally:
        _IS_SILENCED.reset(token)


def suggest(unknown: str, known: Iterable[str]) -> str:
    """A hint for an unknown name: the closest known name, or otherwise the list of choices."""
    names = {name.casefold(): name for name in known}
    if nearest := difflib.get_close_matches(unknown.casefold(), names, n=1):
        return f"did you mean '{names[nearest[0]]}'?"
    shown = list(names.values())
    return "the choices are " + (", ".join(shown[:25]) or "none") + (", …" if len(shown) > 25 else "")
