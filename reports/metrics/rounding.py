"""Round numbers for histogram bins, chart axes and number formats."""

import math


def exponent(size: float) -> int:
    """Return the power of ten of a positive number's first digit."""
    return math.floor(math.log10(max(size, 1e-300)))


def round_step(span: float, max_steps: int) -> float:
    """Return the smallest of …, 0.5, 1, 2, 5, 10, … that covers the span in at most `max_steps` steps."""
    power = 10.0 ** exponent(span / max_steps)
    return next(power * size for size in (1, 2, 5, 10, 20) if power * size * max_steps >= span)
