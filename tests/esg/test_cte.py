"""`esg` and `reports` cannot import each other, so each has a CTE estimator. They must agree."""

import numpy as np
import pytest

import reports
from esg.estimate import cte_and_error


@pytest.mark.parametrize("count", [1, 2, 7, 100, 1001])
@pytest.mark.parametrize("level", [0, 0.07, 0.7, 0.98, 0.995])
@pytest.mark.parametrize("batch_size", [None, 2, 64])
def test_cte_equals_the_reports_tail_expectation(count, level, batch_size):
    losses = np.random.default_rng(count).lognormal(size=count).round(1)  # rounded, to give ties
    batch = None if batch_size is None else np.arange(count) // batch_size
    expected = reports.tail_expectation(losses, level, batch)
    assert cte_and_error(losses, level, batch) == pytest.approx(expected, rel=1e-12, abs=1e-12, nan_ok=True)
