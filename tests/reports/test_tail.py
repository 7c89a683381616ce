import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from reports.metrics.tail import mean, tail_expectation, tail_terms, value_at_risk

LEVELS = ["0", "0.07", "0.5", "0.7", "0.9", "0.95", "0.98", "0.99", "0.995"]


@pytest.mark.parametrize(
    ("count", "level", "var", "cte"),
    [
        (10, 0.7, 7, 9),
        (100, 0.07, 7, 54),
        (1000, 0.995, 995, 998),
        (10, 0.75, 8, (10 + 9 + 0.5 * 8) / 2.5),
        (10, 0.995, 10, 10),
        (1, 0.7, 1, 1),
    ],
)
def test_tails_of_the_first_whole_numbers_match_a_count_by_hand(count, level, var, cte):
    losses = np.random.default_rng(0).permutation(count) + 1
    assert value_at_risk(losses, level)[0] == var
    assert tail_expectation(losses, level)[0] == pytest.approx(cte, rel=1e-13)


@given(st.lists(st.integers(-20, 20), min_size=1, max_size=200), st.sampled_from(LEVELS))
def test_tails_match_their_definitions_in_exact_fractions(losses, level):
    ordered, share = sorted(losses), Fraction(level)
    size = (1 - share) * len(losses)
    cte = sum(loss * min(1, max(0, size - place)) for place, loss in enumerate(reversed(ordered))) / size
    assert value_at_risk(losses, float(level))[0] == ordered[max(math.ceil(share * len(losses)), 1) - 1]
    assert tail_expectation(losses, float(level))[0] == pytest.approx(float(cte), abs=1e-11)


def test_cte_error_is_manistre_and_hancocks():
    losses = np.sort(np.random.default_rng(1).lognormal(size=2000))
    tail, var = losses[1400:], losses[1399]
    published = math.sqrt((tail.var() + 0.7 * (tail.mean() - var) ** 2) / 600)
    assert tail_expectation(losses, 0.7)[1] == pytest.approx(published * math.sqrt(2000 / 1999))


@pytest.mark.parametrize("level", [0.7, 0.95, 0.995])
def test_normal_tails_and_the_error_of_var_match_their_closed_forms(level):
    losses, z = np.random.default_rng(2).standard_normal(400_000), norm.ppf(level)
    (var, var_error), (cte, cte_error) = value_at_risk(losses, level), tail_expectation(losses, level)
    assert abs(var - z) < 4 * var_error
    assert abs(cte - norm.pdf(z) / (1 - level)) < 4 * cte_error
    assert var_error == pytest.approx(math.sqrt(level * (1 - level) / len(losses)) / norm.pdf(z), rel=0.25)


def independent(rng):
    return rng.standard_normal(2000), None


def antithetic(rng):
    return np.outer(rng.standard_normal(1000), [1, -1]).ravel(), np.arange(2000) // 2


def twins(rng):
    return np.tile(rng.standard_normal(1000), 2), np.tile(np.arange(1000), 2)


def stratified(rng):
    """Sixteen independent batches, each with five points in every twenty-fifth of the range."""
    return norm.ppf((np.arange(2000) % 25 + rng.random(2000)) / 25), np.arange(2000) // 125


@pytest.mark.parametrize("draw", [independent, antithetic, twins, stratified])
@pytest.mark.parametrize("metric", [value_at_risk, tail_expectation])
@pytest.mark.parametrize("level", [0.7, 0.98])
def test_errors_match_the_spread_of_repeated_samples(draw, metric, level):
    rng = np.random.default_rng(3)
    samples = (draw(rng) for _ in range(500))
    values, errors = np.transpose([metric(np.exp(0.5 * z), level, batch) for z, batch in samples])
    # The spread of 500 estimates is itself known to about 3.5%.
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(), rel=0.14)


def test_error_of_a_paired_difference_of_ctes_matches_repeated_samples():
    rng, estimates = np.random.default_rng(4), []
    for _ in range(500):
        common, own = rng.standard_normal((2, 2000))
        estimates.append(mean(tail_terms(np.exp(common / 2), 0.9) - tail_terms(common + own / 3, 0.9)))
    values, errors = np.transpose(estimates)
    assert errors.mean() == pytest.approx(values.std(), rel=0.14)


def test_mean_of_pairs_has_the_error_of_the_pairs_means():
    pairs = np.random.default_rng(5).lognormal(size=(50, 2))
    expected = (pairs.mean(), pairs.mean(axis=1).std(ddof=1) / math.sqrt(50))
    assert mean(pairs.ravel(), np.arange(100) // 2 - 7) == pytest.approx(expected)


def test_an_error_that_the_sample_cannot_show_is_not_zero():
    assert math.isnan(mean([3.0])[1])
    assert math.isnan(value_at_risk(np.arange(100), 0.995)[1])
    assert math.isnan(tail_expectation(np.arange(100), 0.995)[1])


@pytest.mark.parametrize(("losses", "level"), [([1, 2], 99.5), ([1, 2], 1), ([], 0.7), ([1, np.nan], 0.7)])
def test_bad_arguments_are_refused(losses, level):
    with pytest.raises(ValueError, match="must be"):
        tail_expectation(losses, level)
