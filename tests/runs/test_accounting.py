"""Market risk benefits and reinsurance from a run file."""

import openpyxl
import pytest
import xarray as xr

import runs
from esg.core.errors import InputError, TailcubeWarning
from tests.reports.reading import assert_tidy
from tests.runs.small_run import RUN, edit, write_run

pytestmark = pytest.mark.filterwarnings("ignore::esg.core.errors.TailcubeWarning")
POLICIES = """policy_id,product,sex,age,account_value,term,duration_months,attributed_fee_ratio
007,income,F,60,100000,6,24,0.8
=1+1,savings,F,50,80000,4,0,
"""


def test_benefits_reach_both_workbooks(tmp_path):
    text = RUN.replace("300", "128") + "[market_risk_benefits]\nown_credit_spread = 0.01\n"
    text += "[reinsurance.half]\nshare = 0.5\n"
    run = write_run(tmp_path, text, POLICIES)
    outputs = runs.run(run, tmp_path)
    report = outputs.report
    for name, summary in outputs.summary.items():
        assert summary.attrs["basis"] == "gross"
        net = xr.load_dataset(tmp_path / f"results/reinsurance/{name}.nc").sel(basis="net")
        for figure in ("net_cost", "cte70"):
            assert net[figure].values == pytest.approx(summary[figure].to_numpy() / 2, rel=1e-5)
    workbook = openpyxl.load_workbook(report)
    assert {"Market risk benefits", "Benefits by policy", "Reinsurance"} <= set(workbook.sheetnames)
    assert_tidy(workbook, report)
    stored = xr.load_dataset(tmp_path / "results/market_risk_benefits/pricing.nc")
    rolled = runs.rollforward(run, run, tmp_path)["pricing"]["market_risk_benefits"]["amount"]
    assert rolled["opening"] == rolled["closing"] == pytest.approx(float(stored["fair_value"][-1]))
    assert "Market risk benefits" in openpyxl.load_workbook(tmp_path / "rollforward.xlsx").sheetnames

    edit(tmp_path / "policies.csv", "24,0.8", "24,")
    with pytest.raises(InputError, match=r"(?s)policies.csv.*attributed_fee_ratio.*fixed at issue"):
        runs.run(run, tmp_path)
    with pytest.raises(InputError, match=r"opening valuation.*row 007.*fixed at issue"):
        runs.rollforward(run, run, tmp_path)


def test_greeks_under_another_treaty_are_left_out_of_the_report(tmp_path):
    run = write_run(tmp_path, RUN.replace("300", "32") + "[reinsurance.part]\nshare = 0.5\n", POLICIES)
    runs.run(run, tmp_path)
    edit(run, "share = 0.5", "share = 0.9")
    with pytest.warns(TailcubeWarning, match="its report leaves out what is computed now"):
        runs.greeks(run, tmp_path)
    assert "Greeks" not in openpyxl.load_workbook(runs.report(tmp_path).report).sheetnames
