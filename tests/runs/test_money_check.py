import runs
from reports.metrics.checks import money_checks
from runs.storage.stored_run import open_run
from tests.runs.small_run import write_run
from tests.runs.test_one_run import POLICIES, RUN


def test_money_balances_only_with_the_funds_transaction_costs(tmp_path):
    run = RUN.replace("weight = 1", "weight = 0.5, transaction_cost = 0.1").replace("128", "4096")
    runs.project(write_run(tmp_path, run, POLICIES), tmp_path, cubes=False)
    with open_run(tmp_path) as (results, _):
        checks = money_checks(results)
        costs = results.total("pv_fund_costs").mean()
    assert {check.verdict for check in checks} == {"pass"}
    assert costs > 2 * next(check.tolerance for check in checks if "on average" in check.name)
