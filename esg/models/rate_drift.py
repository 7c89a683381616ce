"""A check on where a real-world set's interest rates are heading."""

import numpy as np

from esg.models.rates import Vasicek
from esg.models.scenario_set import ScenarioSet

_LOWEST, _HIGHEST = -0.02, 0.08  # plausible expected short rates, unless today's is near or beyond them
_LEEWAY = 0.02  # how far the expected short rate may always move from today's
_MOST_CONVEXITY = 0.01


def implausible_drift(model: ScenarioSet) -> str | None:
    """A warning if a real-world set's expected short rate goes where its user is unlikely to intend."""
    rates = model.rates
    if model.measure != "real_world" or not rates.is_stochastic:
        return None
    if getattr(rates, "long_run_rate", None) is not None:
        return None
    times = model.times[::-1]
    offsets = rates.real_world_offsets(times)[0].sum(axis=0)
    expected, above_forward = rates.mean_rate(times) + offsets, rates.factors.convexity(times) + offsets
    today = expected[-1]
    beyond = np.maximum(expected - max(_HIGHEST, today + _LEEWAY), min(_LOWEST, today - _LEEWAY) - expected)
    # Vasicek's mean is stated, whereas a fitted model's is a by-product of its volatility.
    is_by_product = not isinstance(rates, Vasicek) and getattr(rates, "term_premium", None) is None
    if is_by_product and above_forward.max() > _MOST_CONVEXITY:
        worst = int(np.argmax(above_forward))
        cause = f", where today's forward rate is {expected[worst] - above_forward[worst]:.1%}"
    elif beyond.max() > 0:
        worst, cause = int(np.argmax(beyond)), ""
    else:
        return None
    return (
        f"in this real-world set the expected short rate drifts from {today:.1%} to {expected[worst]:.1%} in "
        f"{times[worst]:.3g} years{cause}. Set long_run_rate or term_premium in rates"
    )
