"""The check of money in against money out, from a run file to its verdict."""

import pytest

import runs
from reports.metrics.checks import money_checks
from runs.storage.stored_run import open_run
from tests.runs.small_run import write_run

pytestmark = pytest.mark.filterwarnings("ignore::esg.core.errors.TailcubeWarning")

RUN = """
[scenarios.pricing]
measure = "risk_neutral"
count = 8000
rates = { model = "constant", rate = 0.03 }
equity.index = { model = "merton", vol = 0.1, jump_intensity = 1, jump_mean = -0.7, jump_vol = 0.1 }
[products.put]
kind = "guaranteed_fund"
[policies]
file = "policies.csv"
[funds.f]
"""


@pytest.mark.parametrize(
    ("fund", "sign"),
    [
        ('kind = "fixed_mix"\nweight = 0.1\ntransaction_cost = 0.1', 1),
        ('kind = "cppi"\nmultiplier = 15\nfloor = 0.8\nterm = 1\ncap = 3\nrebalances_per_year = 1', -1),
    ],
    ids=["transaction costs", "default"],
)
def test_money_balances_only_with_the_funds_costs(tmp_path, fund, sign):
    policies = "policy_id,product,fund,account_value,term\nA,put,f,100,1\n"
    runs.project(write_run(tmp_path, RUN + fund, policies), tmp_path, cubes=False)
    with open_run(tmp_path) as (results,):
        checks = money_checks(results)
        costs = results.total("pv_fund_costs").mean()
    assert {check.verdict for check in checks} == {"pass"}
    assert sign * costs > 2 * next(check.tolerance for check in checks if "on average" in check.name)
