"""The Academy's subsets: scenarios picked at even intervals of a ranking by their 20-year yields."""

import functools

import numpy as np

from esg.academy.rates import RateModel, key_yields
from esg.arrays import Floats, Ints
from esg.core.parallel import spans

WORKBOOK_RATES = RateModel(short=0.0013, long=0.0331, mean_reversion_point=0.04, cap_after_drift=False)
"""The start of March 2014, from which the lists of subsets in the workbook of June 2014 were ranked."""

_MONTHS = 360


def significance(model: RateModel, numbers: Ints) -> Floats:
    """√Σₜ Πₖ (1 + y₂₀(k)/2)^(−1/3) over 30 years of each scenario. Low yields make it large."""
    _, long = key_yields(model, numbers, _MONTHS)
    return np.sqrt(np.cumprod((1 + long[1:] / 2) ** (-1 / 3), axis=0).sum(axis=0))


def pick_subset(model: RateModel, count: int, size: int) -> Ints:
    """The numbers, in order, of the middle scenarios of `size` equal strata of the first `count`."""
    ranks = np.ceil((2 * np.arange(size) + 1) * count / (2 * size)).astype(np.int64)
    return np.sort(_ranked(model, count)[ranks - 1])


@functools.lru_cache(maxsize=16)
def _ranked(model: RateModel, count: int) -> Ints:
    """The scenarios' numbers, from the most significant to the least."""
    values = [significance(model, np.array(chunk) + 1) for chunk in spans(count, 256)]
    return np.argsort(-np.concatenate(values), kind="stable") + 1
