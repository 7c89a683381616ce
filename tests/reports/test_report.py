import json
import subprocess
import sys

import numpy as np
import openpyxl
import pytest
import xarray as xr

from reports.errors import ReportError
from reports.excel.colours import series_colours
from reports.excel.content import Chart
from reports.metrics.summary import summarise
from reports.stored import results
from reports.workbooks.run_report import write_open_report
from tests.reports.reading import assert_tidy, charted, tables, text
from tests.reports.synthetic import synthetic, with_cube_tests

PRICING, REAL = with_cube_tests(synthetic()), synthetic("real", "real_world", antithetic=True)
NEUTRAL, WORLD = "pricing (risk-neutral)", "real (real-world)"


def write_report(paths, workbook):
    with results.open_results(paths) as sets:
        write_open_report(sets, workbook)


def reported(folder, *datasets):
    paths = [folder / f"set{number}.nc" for number in range(len(datasets))]
    for dataset, path in zip(datasets, paths, strict=True):
        dataset.to_netcdf(path)
    write_report(paths, folder / "report.xlsx")
    book = openpyxl.load_workbook(folder / "report.xlsx")
    assert_tidy(book, folder / "report.xlsx")
    return book


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    return reported(tmp_path_factory.mktemp("report"), REAL, PRICING)


def net_cost(dataset):
    return dataset["pv_claims"] - dataset["pv_fees"]


def test_summarise_matches_plain_arithmetic():
    figures, claims = summarise(PRICING), PRICING["pv_claims"].sum("product").values
    net = np.sort(net_cost(PRICING).sum("product"))
    expected = {
        "policies": 8,
        "account_value": 800_000,
        "guarantee_cost": claims.mean(),
        "guarantee_cost_std_error": claims.std(ddof=1) / 20,
        "guarantee_cost_share": claims.mean() / 800_000,
        "net_cost": net.mean(),
        "net_cost_share_std_error": net.std(ddof=1) / 20 / 800_000,
        "claim_probability": np.count_nonzero(claims) / 400,
        "cte70": net[280:].mean(),
        "cte98": net[392:].mean(),
        "var99_5": net[397],
    }
    assert figures.index.tolist() == ["income", "savings", "Whole book"]
    assert figures.iloc[-1][list(expected)].to_dict() == pytest.approx(expected)
    assert figures["fees"].iloc[:2].tolist() == pytest.approx(PRICING["pv_fees"].mean("scenario").values)


def test_the_costs_sheet_has_the_sets_side_by_side_in_the_run_files_order(book):
    whole, pricing, real = tables(book["Costs"])
    assert whole.columns[[1, 3]].tolist() == [f"{NEUTRAL}/Value", f"{WORLD}/Value"]
    assert whole.iloc[0, [1, 3]].tolist() == [
        each["Guarantee cost/Mean"].iloc[-1] for each in (pricing, real)
    ]
    assert pricing["Net cost/Mean"][:2].tolist() == pytest.approx(
        net_cost(PRICING).mean("scenario"), rel=1e-13
    )
    pairs = net_cost(REAL).sum("product").values.reshape(-1, 2).mean(axis=1)
    assert real["Net cost/Std error"].iloc[-1] == pytest.approx(pairs.std(ddof=1) / np.sqrt(200))
    assert "All 18 checks passed. The scenarios of real were not tested." in text(book["Summary"])


def test_the_first_sheet_prices_on_one_set_and_measures_risk_on_the_other(book):
    cost, risk = tables(book.worksheets[0])
    assert cost["Value"].iloc[-1] == pytest.approx(net_cost(PRICING).sum().item() / 400)
    losses = np.sort(net_cost(REAL).sum("product"))
    assert risk["Value"].tolist() == pytest.approx([(losses > 0).mean(), losses[392:].mean()])
    words = text(book["Summary"])
    assert "no valuation date. Not run: reserves, Solvency II, greeks, stresses." in words
    assert "CTE 70" not in words


def test_the_contents_link_every_sheet_that_prints(book):
    links = [cell.hyperlink.location for cell in book["Contents"]["A"] if cell.hyperlink]
    shown = [sheet.title for sheet in book if sheet.sheet_state == "visible" and sheet.title != "Contents"]
    assert [link.removesuffix("!A1").strip("'") for link in links] == shown
    assert book["Chart data"].sheet_state == "hidden"
    assert not book["Chart data"].print_area


def test_a_series_keeps_its_colour_wherever_it_stands_in_a_chart():
    drawn = [
        ["a", "b", "c"],
        ["c", "b"],
        ["d", "a"],
        ["Guarantee cost", "Guarantee fees"],
        ["Fees", "Claims"],
    ]
    colours = series_colours(Chart("line", "", "x", names) for names in drawn)
    assert all(len({colours[name] for name in names}) == len(names) for names in drawn)
    assert (colours["Guarantee cost"], colours["Guarantee fees"]) == (colours["Claims"], colours["Fees"])


def test_tails_are_given_at_six_levels_for_the_book_and_each_product(book):
    tail = tables(book["Tail risk"])[0].set_index(["Product", "Loss", "Level"])
    assert tail.index.unique("Level").tolist() == [0.7, 0.9, 0.95, 0.98, 0.99, 0.995]
    losses = {
        ("savings", "Net cost"): net_cost(REAL).sel(product="savings"),
        ("Whole book", "Net cost"): net_cost(REAL).sum("product"),
        ("Whole book", "GPVAD"): REAL["gpvad"],
    }
    for name, loss in losses.items():
        row, ordered = tail.loc[(*name, 0.95)], np.sort(loss)
        assert [row[f"{WORLD}/VaR"], row[f"{WORLD}/CTE"]] == pytest.approx(
            [ordered[379], ordered[380:].mean()]
        )
    assert "at 98% and above in pricing" in text(book["Tail risk"])


def test_cash_flows_and_policies_are_those_stored(book):
    flows = tables(book["Cash flows"])[0].query("`Scenario set` == @WORLD and Product == 'savings'")
    assert flows["Fees/Mean"].tolist() == pytest.approx(REAL["fees"].sel(product="savings").mean("scenario"))
    policies = tables(book["Policies"])[0]
    assert policies["Policy"].tolist() == PRICING["policy"].values.tolist()
    assert policies[f"{NEUTRAL}/Net cost"].sum() == pytest.approx(net_cost(PRICING).sum().item() / 400)


def test_charts_show_the_tail_the_fan_and_fees_against_claims(book):
    losses, _, fan, _, flows, _ = (
        [charted(book, each) for each in chart.series] for chart in book["Charts"]._charts
    )
    assert [sum(shares) for shares in losses] == pytest.approx([0.95, 0.05])
    assert np.flatnonzero(losses[0])[-1] <= np.flatnonzero(losses[1])[0]
    accounts = np.sort(PRICING["account_value"].sum("product").sel(year=5))
    assert np.cumsum(fan, axis=0)[:, 5] == pytest.approx(accounts[[19, 99, 299, 379]])
    assert flows[1][1:] == pytest.approx(PRICING["claims"].sum("product").mean("scenario"))


def test_funds_are_compared_path_by_path(book):
    funds = tables(book["Funds"])[0].set_index(["Scenario set", "Product", "Figure", "Fund"])
    mix, managed = (PRICING["segment_pv_claims"] / PRICING["segment_opening_account_value"]).values[:2]
    gap = managed - mix
    expected = [managed.mean(), managed.std(ddof=1) / 20, gap.mean(), gap.std(ddof=1) / 20]
    assert funds.loc[NEUTRAL, "income", "Guarantee cost", "managed"].tolist() == pytest.approx(expected)
    ctes = funds.sort_index().loc[NEUTRAL, "income", "CTE 98% of net cost"]
    assert ctes.loc["managed"].iloc[2] == pytest.approx(ctes.loc["managed"].iloc[0] - ctes.loc["mix"].iloc[0])


@pytest.mark.parametrize("alike", [True, False])
def test_funds_that_hold_unlike_policies_are_warned_of(tmp_path, alike):
    bases = np.ones(PRICING.sizes["policy"]) if alike else np.arange(PRICING.sizes["policy"]) + 1.0
    results = PRICING.assign(policy_benefit_base=PRICING["policy_benefit_base"].copy(data=bases))
    results.to_netcdf(tmp_path / "pricing.nc")
    write_report([tmp_path / "pricing.nc"], tmp_path / "report.xlsx")
    assert ("different policies" in text(openpyxl.load_workbook(tmp_path / "report.xlsx")["Funds"])) != alike


def test_the_books_cte_has_one_standard_error(book):
    parts = tables(book["CTE parts"])[0].set_index(["Product", "Level"])
    tail = tables(book["Tail risk"])[0].set_index(["Product", "Loss", "Level"])
    error = tail.loc[("Whole book", "Net cost", 0.98), f"{WORLD}/Std error of CTE"]
    assert parts.loc[("Whole book", 0.98), f"{WORLD}/Std error"] == error


def test_funds_have_percentiles_of_account_value_and_its_ratio_to_the_base(book):
    median = tables(book["Fund percentiles"])[1].set_index(["Year", "Percentile"]).loc[5, 0.5]
    account = np.sort(PRICING["segment_account_value"].sel(snapshot_year=5)[3])[199] / 200_000
    assert median[["managed/Account value", "managed/Account-to-base ratio"]].tolist() == pytest.approx(
        [account, account / 1.1]
    )
    assert len(book["Fund charts"]._charts) == 8


def test_assumptions_are_readable_rows(book):
    rows = tables(book["Assumptions"])[0].fillna("").set_index(["Name", "Setting"])["Value"].to_dict()
    assert rows["pricing", "seed"] == 1
    assert rows["real", "rates.curve.rate at year 10"] == pytest.approx(0.021)
    assert rows["", "male.selection"] == "50 values: 0, 1, 2, 3, 4, …, 49"
    assert (rows["income", "lapse"], rows["income", "step_up"]) == ("0.02, 0.03", "false")
    assert tables(book["Input files"])[0].values.tolist() == [["policies", "policies.csv", "ab" * 32]]


def test_validation_charts_draw_each_test_between_its_limits(book):
    gap, low, high = (charted(book, each) for each in book["Validation"]._charts[0].series)
    assert (gap, low, high) == (pytest.approx([0.001, -0.002, 0.004]), [-0.008] * 3, [0.008] * 3)


def test_the_first_sheet_warns_of_failed_checks_and_of_what_the_horizon_cut_off(tmp_path):
    left = {"horizon_lives": [1.5, 2], "horizon_account_value": [1e5, 2e5], "horizon_benefit_base": [4e5, 0]}
    dataset = with_cube_tests(synthetic(seed=2**62 + 1), failing=True)
    dataset = dataset.assign({name: ("product", values) for name, values in left.items()})
    book = reported(tmp_path, dataset.assign_attrs(warnings=json.dumps(["a column was ignored"])))
    for words in ("1 of 13 checks failed", "3.5 lives", "300,000", "400,000", "a column was ignored"):
        assert words in text(book["Summary"])
    assert tables(book["Checks"])[1].iloc[0, [1, 2, -1]].tolist() == ["Martingale", "index", "fail"]
    assert str(2**62 + 1) in text(book["Assumptions"])


def test_neither_the_order_of_dimensions_nor_reading_in_parts_changes_a_cell(book, tmp_path, monkeypatch):
    monkeypatch.setattr(results, "BLOCK_VALUES", 1200)
    other = reported(tmp_path, PRICING.transpose(), REAL.transpose())
    assert [list(sheet.values) for sheet in other] == [list(sheet.values) for sheet in book]


@pytest.mark.parametrize(
    "oddity",
    [
        {"count": 1},
        {"count": 2, "antithetic": True},
        {"account": 0.0},
        {"guarantee": 0.0},
        {"account": 1e12, "years": 1},
        {"account": 0.01, "years": 5},
        {"policies": 1, "products": ("one",)},
        {"name": "=A!B1\x07" + "x" * 300, "products": ("Whole book", "=cmd|' /C calc'!A0")},
    ],
    ids=lambda oddity: "-".join(oddity),
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_odd_books_give_a_tidy_workbook(tmp_path, oddity):
    dataset = synthetic(**{"count": 50} | oddity)
    by_product = tables(reported(tmp_path, dataset)["Costs"])[1]
    assert by_product["Product"].is_unique
    assert by_product["Guarantee cost/Mean"].iloc[-1] == pytest.approx(dataset["policy_pv_claims"].sum())


@pytest.mark.parametrize(
    ("dataset", "cause"),
    [
        (REAL.assign_attrs(format_version=2), "format_version 2"),
        (REAL.assign_attrs(book_hash="other"), "another book than .*set0.nc"),
        (REAL.assign_attrs(parameters="{"), "parameters is damaged"),
        (REAL.drop_vars("gpvad"), "no variable gpvad"),
        (REAL.assign(fees=REAL["fees"].where(REAL["scenario"] < 400)), "fees holds NaN"),
        (xr.Dataset({"equity": ("time", [1.0])}, attrs={"measure": "real_world"}), "not a tailcube results"),
        (PRICING, "holds the set pricing"),
    ],
)
def test_bad_results_are_refused_by_name(tmp_path, dataset, cause):
    with pytest.raises(ReportError, match=f"set1.nc: .*{cause}"):
        reported(tmp_path, PRICING, dataset)
    assert not (tmp_path / "report.xlsx").exists()


@pytest.mark.parametrize("kept", [0, 0.01, 0.6, 0.999])
def test_a_file_cut_short_is_refused_by_name(tmp_path, kept):
    PRICING.to_netcdf(tmp_path / "whole.nc")
    whole = (tmp_path / "whole.nc").read_bytes()
    (tmp_path / "short.nc").write_bytes(whole[: int(kept * len(whole))])
    with pytest.raises(ReportError, match=r"short\.nc: cannot be read"):
        write_report([tmp_path / "short.nc"], tmp_path / "report.xlsx")


def test_reports_load_without_scipy():
    code = "import sys, reports.plots, reports.workbooks.run_report; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
