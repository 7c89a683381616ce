"""A curve that does not belong to the valuation: that of another day, or with a volatility adjustment."""

import warnings

import openpyxl
import pytest

import runs
from esg import TailcubeWarning
from tests.runs.small_run import write_run

RUN = """
[projection]
valuation_date = {today}
[scenarios.pricing]
measure = "risk_neutral"
count = 32
rates = {{ model = "hull_white", speed = 0.05, vol = 0.01, curve = {{ {curve} }} }}
equity.index = {{ model = "black_scholes", vol = 0.2 }}
[funds.equity]
kind = "fixed_mix"
weight = 1
[products.put]
kind = "guaranteed_fund"
guarantee_fee = 0.01
[policies]
file = "policies.csv"
"""
POLICY = "policy_id,product,fund,account_value,term,attributed_fee_ratio\n1,put,equity,100,2,1\n"
CURVES = {
    "by row": ("Date,1 Yr,20 Yr\n06/30/2023,5.4,4.1\n09/29/2023,5.5,4.9\n", ""),
    "by column": ("date,maturity,rate\n2023-06-30,1,0.054\n2023-09-29,1,0.055\n", ', columns.date = "date"'),
}


def run_file(folder, today, curve, more=""):
    return write_run(folder, RUN.format(today=today, curve=curve) + more, POLICY)


@pytest.mark.parametrize("layout", CURVES)
def test_the_curve_of_another_day_is_warned_of_but_not_that_of_the_last_working_day(tmp_path, layout):
    text, keys = CURVES[layout]
    (tmp_path / "curve.csv").write_text(text)
    with pytest.warns(TailcubeWarning, match="curve.csv is that of 2023-06-30, but .* is 2023-09-30"):
        runs.check(run_file(tmp_path, "2023-09-30", 'file = "curve.csv", date = 2023-06-30'))
    with pytest.warns(TailcubeWarning, match="curve.csv is that of 2023-09-29, but .* is 2023-06-30"):
        runs.check(run_file(tmp_path, "2023-06-30", 'file = "curve.csv"' + keys))
    with warnings.catch_warnings(action="error", category=TailcubeWarning):
        runs.check(run_file(tmp_path, "2023-09-30", 'file = "curve.csv"' + keys))


def test_eiopas_date_and_volatility_adjustment_reach_the_workbook(tmp_path, shared_data):
    curve = f"file = '{shared_data}/eiopa/rfr_20201231.xlsx', country = 'Euro', volatility_adjustment = true"
    with pytest.warns(TailcubeWarning):
        report = runs.run(run_file(tmp_path, "2025-12-31", curve, "[market_risk_benefits]"), tmp_path).report
    workbook = openpyxl.load_workbook(report, read_only=True)
    files, notes = (str(list(workbook[name].values)) for name in ("Input files", "Warnings"))
    assert "curve of 2020-12-31" in files
    assert "is that of 2020-12-31" in notes and "are not a fair value" in notes
