"""Ending a command with exit code 130 when it is interrupted or terminated."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def interruptible() -> Iterator[None]:
    """After a signal, any exception counts as the interruption, since libraries may wrap it in their own."""
    received: list[int] = []

    def interrupt(number: int, frame: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    numbers = [signal.SIGTERM]
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # A background job may ignore it.
        numbers.append(signal.SIGINT)
    previous = {number: signal.signal(number, interrupt) for number in numbers}
    try:
        yield
    except (Exception, KeyboardInterrupt):
        if received:
            raise SystemExit(130) from None
        raise
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
