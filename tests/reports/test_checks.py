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


def with_funds(dataset, **terms):
    funds = {"mix": {}, "managed": {}, "unused": {}} | terms
    return dataset.assign_attrs(parameters=json.dumps({"funds": funds}))


@pytest.mark.parametrize("leak", [0.01, -0.01])
@pytest.mark.parametrize("fund", [{"transaction_cost": 1e-9}, {"cap": 3}, {"carry": {"index": 0.01}}])
def test_no_fund_excuses_a_gap(fund, leak):
    dataset = with_funds(synthetic(count=5000, leak=leak), mix=fund)
    dataset["pv_fund_costs"] = 0 * dataset["pv_fund_fees"]
    assert not_passed(dataset)["average", "Whole book"] == "fail"


def test_recorded_costs_close_the_gap():
    dataset = synthetic(count=5000, leak=0.01)
    dataset["pv_fund_costs"] = synthetic(count=5000)["pv_investment_gain"] - dataset["pv_investment_gain"]
    assert not not_passed(dataset)


@pytest.mark.parametrize("leak", [0, 0.01])
def test_unrecorded_costs_are_not_judged_in_the_products_that_bear_them(leak):
    dataset = with_funds(synthetic(count=5000, leak=leak), unused={"transaction_cost": 1e-9})
    assert "info" not in not_passed(dataset).values()
    dataset["segment_fund"] = dataset["segment_fund"].astype(object)
    dataset["segment_fund"][0] = "unused"
    unjudged = {line for (_, line), verdict in not_passed(dataset).items() if verdict == "info"}
    assert unjudged == {"income", "Whole book"}


def test_policies_that_do_not_add_up_fail():
    dataset = synthetic()
    dataset["policy_pv_claims"][0] += 1
    assert not_passed(dataset) == {("book's", "Whole book"): "fail"}


@pytest.mark.parametrize(("count", "vol", "batches"), [(100, 0.5, None), (1000, 1.0, None), (1024, 0.7, 16)])
def test_false_alarms_on_lognormal_accounts_are_under_one_in_a_thousand(count, vol, batches):
    rng, batch = np.random.default_rng(6), batches and np.arange(count) % batches
    samples = (rng.lognormal(-(vol**2) / 2, vol, count) - 1 for _ in range(6000))
    assert sum(abs(gains.mean()) > sampling_tolerance(gains, batch) for gains in samples) < 6
