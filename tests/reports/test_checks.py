import json

import numpy as np
import pytest

from reports.metrics.checks import money_checks, sampling_tolerance
from reports.stored.results import Results
from tests.reports.synthetic import synthetic


def not_passed(dataset):
    checks = money_checks(Results(dataset))
    return {
        (check.name.split()[-1], check.product): check.verdict for check in checks if check.verdict != "pass"
    }


@pytest.mark.parametrize("antithetic", [False, True])
def test_an_honest_book_passes(antithetic):
    assert not not_passed(synthetic(count=5000, antithetic=antithetic))


def test_a_cent_lost_on_one_path_fails():
    dataset = synthetic()
    dataset["pv_benefits"][1, 17] -= 0.01
    assert not_passed(dataset) == {("path", "savings"): "fail", ("path", "Whole book"): "fail"}


def test_a_leak_of_40_basis_points_a_year_fails_at_5000_scenarios():
    assert not_passed(synthetic(count=5000, leak=0.004))["average", "Whole book"] == "fail"


@pytest.mark.parametrize(
    ("fund", "leak", "verdict"),
    [
        ({"transaction_cost": 0.001}, 0.01, "info"),
        ({"transaction_cost": 0.001}, -0.01, "fail"),
        ({"cap": 3}, -0.01, "info"),
        ({"cap": 3}, 0.01, "fail"),
    ],
)
def test_a_gap_is_excused_only_by_a_fund_that_could_cause_it(fund, leak, verdict):
    dataset = synthetic(count=5000, leak=leak).assign_attrs(parameters=json.dumps({"funds": {"mix": fund}}))
    assert not_passed(dataset)["average", "Whole book"] == verdict


def test_policies_that_do_not_add_up_fail():
    dataset = synthetic()
    dataset["policy_pv_claims"][0] += 1
    assert not_passed(dataset) == {("book's", "Whole book"): "fail"}


@pytest.mark.parametrize(("count", "vol", "batches"), [(100, 0.5, None), (1000, 1.0, None), (1024, 0.7, 16)])
def test_false_alarms_on_lognormal_accounts_are_under_one_in_a_thousand(count, vol, batches):
    rng, batch = np.random.default_rng(6), batches and np.arange(count) % batches
    samples = (rng.lognormal(-(vol**2) / 2, vol, count) - 1 for _ in range(6000))
    assert sum(abs(gains.mean()) > sampling_tolerance(gains, batch) for gains in samples) < 6
