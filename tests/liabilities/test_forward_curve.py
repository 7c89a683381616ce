"""A curve that is rolled to its forwards keeps its extrapolation, and so the way that it is shocked."""

import numpy as np
import pytest

from esg import extrapolate_2027
from liabilities.change.markets import forward_curve

SWAPS = {1: 0.0218, 5: 0.0257, 10: 0.0293, 15: 0.0314, 20: 0.0323, 30: 0.0324}
CURVE = extrapolate_2027(
    SWAPS, ufr=0.033, quotes="swap", volatility_adjustment=0.002, llfr_weights={20: 0.4, 30: 0.6}
)


@pytest.mark.parametrize("years", [1 / 12, 0.25, 1, 17])
def test_the_kept_extrapolation_gives_the_forward_rates(years):
    rolled = forward_curve(CURVE, years)
    times = np.array(rolled.maturities)
    forwards = np.log(CURVE.discount(years) / CURVE.discount(years + times)) / times
    assert rolled.extrapolation.spot_rates(times) == pytest.approx(forwards, abs=1e-12)
    assert rolled.extrapolation.llfr == pytest.approx(CURVE.extrapolation.llfr, abs=1e-12)


def test_nothing_is_liquid_after_the_first_smoothing_point():
    assert forward_curve(CURVE, 20).extrapolation is None
