"""The first sheet, the policies and the assumptions of a run with several analyses."""

import openpyxl
import pandas as pd
import pytest
import xarray as xr

import runs
from tests.reports.reading import assert_tidy, tables, text

RUN = """
[scenarios.pricing]
measure = "risk_neutral"
count = 100
rates = { model = "constant", rate = 0.03 }
equity.index = { model = "black_scholes", vol = 0.2 }

[funds.mix]
kind = "fixed_mix"
weight = 0.6

[products.income]
kind = "gmwb"
withdrawal_rate = 0.07
deferral_years = 2
guarantee_fee = 0.01

[products.capital]
kind = "guaranteed_fund"
maturity_guarantee = 1
guarantee_fee = 0.004

[policies]
file = "policies.csv"

[projection]
valuation_date = 2026-09-30

[reserves]

[solvency.assets]
cash = 50_000

[stresses]
boom = { equity_jump = 0.2 }
dip = { equity_jump = -0.1 }
crash = { equity_jump = -0.4 }
fall = { equity_jump = -0.2 }
"""
POLICIES = """\
policy_id,product,fund,sex,age,account_value,benefit_base,duration_months,term,count,guarantee_fee
1,income,mix,F,88.5,90000,100000,30,,2,0.012
2,income,mix,M,90,50000,60000,6,,1,0.008
3,income,mix,M,90,50000,60000,24,,1,
4,capital,mix,,,70000,80000,12,5,1,
"""


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("summary")
    (folder / "run.toml").write_text(RUN)
    (folder / "policies.csv").write_text(POLICIES)
    runs.run(folder / "run.toml", folder)
    runs.greeks(folder / "run.toml", folder)
    runs.report(folder)
    return folder


@pytest.fixture(scope="module")
def book(out):
    workbook = openpyxl.load_workbook(out / "report.xlsx")
    assert_tidy(workbook, out / "report.xlsx")
    return workbook


def test_the_first_sheet_has_the_date_and_the_stored_figures_of_each_analysis(out, book):
    sheet = book.worksheets[0]
    assert sheet["A1"].value.endswith("at 30 September 2026")
    assert sheet.page_setup.fitToHeight in (None, 1)
    shown = {table.columns[0]: table.set_index(table.columns[0])["Value"] for table in tables(sheet)}
    reserves, solvency, greeks, stresses = (
        xr.load_dataset(out / "results" / kind / "pricing.nc").isel(line=-1, missing_dims="ignore")
        for kind in ("reserves", "solvency", "greeks", "stresses")
    )
    reserve = reserves["cte70"].item()
    expected = {
        "Reserve": [reserve, reserve - reserves["surrender_value"].item(), reserves["capital"].item()],
        "Solvency II": [
            solvency[name].item() for name in ("technical_provisions", "own_funds", "scr", "solvency_ratio")
        ],
        "Greeks": [greeks[name].item() for name in ("delta", "vega", "rho")],
        "Worst stresses": stresses["change"].sel(stress=["crash", "fall", "dip"]).values.tolist(),
    }
    for heading, values in expected.items():
        assert shown[heading].tolist() == pytest.approx(values)


def test_a_reinsured_book_is_shown_gross_ceded_and_net_and_a_low_ratio_is_flagged(tmp_path, book):
    run = RUN.replace("cash = 50_000", "other_liabilities = 90_000\ncash = 50_000")
    (tmp_path / "run.toml").write_text(run + "[reinsurance.half]\nshare = 0.5\n")
    (tmp_path / "policies.csv").write_text(POLICIES)
    workbook = openpyxl.load_workbook(runs.run(tmp_path / "run.toml", tmp_path).report)
    plain, split = (
        pd.concat(table.set_index(table.columns[0]) for table in tables(one["Summary"]))
        for one in (book, workbook)
    )
    halved = ["Guarantee cost", "Net cost", "Mean net cost in the worst 2% of scenarios", "crash"]
    for row in (*halved, "Reserve above cash surrender value", "Capital requirement"):
        gross, ceded, net = split.loc[row, ["Gross", "Ceded", "Net"]]
        assert (gross, ceded + net) == pytest.approx((plain.loc[row, "Value"], gross))
        assert row not in halved or net == pytest.approx(gross / 2)
    shortfall = split.loc["Probability that fees fall short"]
    assert shortfall["Gross"] == shortfall["Net"] == plain.loc[shortfall.name, "Value"]
    for sheet in ("Summary", "Warnings"):
        assert "own funds do not cover the capital requirement" in text(workbook[sheet])
        assert "fewer than 20 scenarios" in text(workbook[sheet])
    assert "gross of reinsurance" in workbook["Cash flows"]["A2"].value
    assert "net of reinsurance" in workbook["Reserves"]["A2"].value


def test_a_working_paper_prints_one_page(book):
    sheet = book["Validation tests"]
    assert int(sheet.print_area.rpartition("$")[2]) < sheet.max_row
    assert "the rest are in the workbook" in sheet.oddFooter.center.text


def test_policies_show_age_duration_bases_and_withdrawal_status(book):
    policies = tables(book["Policies"])[0].astype(object).fillna("")
    assert policies["Age"].tolist() == [88.5, 90, 90, ""]
    assert policies["Duration"].tolist() == [2.5, 0.5, 2, 1]
    assert policies["Withdrawals"].tolist() == ["in payment", "deferred", "in payment", ""]
    assert policies["Bases/Withdrawal"].tolist() == [200_000, 60_000, 60_000, ""]
    assert policies["Bases/Maturity"].tolist() == ["", "", "", 80_000]


def test_assumptions_show_the_range_of_a_column_that_overrides_a_term(book):
    settings = tables(book["Assumptions"])[0]
    assert settings[pd.notna(settings["Rows"])].values.tolist() == [
        ["Product", "income", "guarantee_fee", 0.01, "guarantee_fee", 2, 0.008, 0.012]
    ]
