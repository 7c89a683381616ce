"""Model points against the whole book."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import assets
import esg
import liabilities
import runs
from liabilities.compression.clusters import bisect
from liabilities.compression.selection import select_points
from runs.config.sources import open_sources
from runs.config.study import read_study

RUN = """
[scenarios.pricing]
measure = "risk_neutral"
count = 512
antithetic = true
rates = { model = "vasicek", initial = 0.02, mean = 0.03, speed = 0.3, vol = 0.01 }
equity.index = { model = "black_scholes", vol = 0.2 }
[funds]
equity = { kind = "fixed_mix", weight = 1 }
balanced = { kind = "fixed_mix", weight = 0.5 }
[products.put]
kind = "guaranteed_fund"
[policies]
file = "policies.csv"
defaults = { product = "put" }
[stresses.crash]
equity_jump = -0.3
"""


def write_run(folder, points=None):
    random, rows = np.random.default_rng(0), 2000
    base = random.lognormal(11, 0.5, rows)
    table = {
        "policy_id": [f"P{row}" for row in range(rows)],
        "fund": random.choice(["equity", "balanced"], rows),
        "benefit_base": base,
        "account_value": base * random.uniform(0.7, 1.3, rows),
        "term": random.integers(5, 9, rows),
        "count": random.integers(0, 4, rows),
    }
    pd.DataFrame(table).to_csv(folder / "policies.csv", index=False)
    (folder / "run.toml").write_text(RUN + (f"[projection]\nmodel_points = {points}\n" if points else ""))
    return folder / "run.toml"


def test_points_match_the_book_and_the_measured_gap_matches_the_true_one(tmp_path):
    points = runs.run(write_run(tmp_path, 40), tmp_path).summary["pricing"].iloc[-1]
    errors = xr.load_dataset(tmp_path / "results/model_points/pricing.nc").to_dataframe()
    members = pd.read_csv(tmp_path / "results/model_points.csv", index_col="policy_id")
    funds = pd.read_csv(tmp_path / "policies.csv", index_col="policy_id")["fund"]
    assert (members["projected_count"] > 0).sum() == members["model_point"].nunique() == 40
    assert list(funds[members["model_point"]]) == list(funds)
    assert "Model points" in openpyxl.load_workbook(tmp_path / "report.xlsx", read_only=True).sheetnames
    other = members.query("projected_count == 0 and count > 0").index[0]
    assert runs.trace(tmp_path / "run.toml", None, policy=other, scenario=1)["pv_claims"].size >= 60

    whole = runs.project(write_run(tmp_path), tmp_path).summary["pricing"].iloc[-1]
    assert not (tmp_path / "results/model_points.csv").exists()
    assert points["net_cost"] == pytest.approx(whole["net_cost"], abs=whole["net_cost_std_error"] / 4)
    change = float(xr.load_dataset(tmp_path / "results/stresses/pricing.nc")["change"][0, -1])
    truths = [whole["net_cost"], whole["cte70"], whole["cte98"], change]
    assert (abs(errors["value"] - truths - errors["gap"]) < 4 * errors["gap_std_error"]).all()


@pytest.mark.filterwarnings("ignore:.*miss the whole book")
def test_each_products_gap_is_measured_and_they_add_up_to_the_books(tmp_path):
    write_run(tmp_path)
    policies = pd.read_csv(tmp_path / "policies.csv").assign(product=["paid", "free"] * 1000, fund="equity")
    products = {"free": liabilities.GuaranteedFund(), "paid": liabilities.GuaranteedFund(guarantee_fee=0.02)}
    terms = {"products": products, "funds": {"equity": assets.FixedMix(weight=1)}}
    market = {"rates": {"model": "constant", "rate": 0.03}, "equity": {"index": esg.BlackScholes(vol=0.2)}}
    cube = esg.generate(esg.ScenarioSet(measure="risk_neutral", count=256, years=8, **market))
    points = liabilities.model_points(policies, cube, count=4, **terms)
    errors = points.errors.to_dataframe()
    rows = errors.loc[["Mean of free", "Mean of paid"]]
    assert rows["gap"].sum() == pytest.approx(errors["gap"]["Mean"])
    whole = liabilities.project(policies, cube, **terms)
    truths = (whole.pv_claims - whole.pv_fees).mean("scenario").values
    assert (abs(rows["value"] - truths - rows["gap"]) < 4 * rows["gap_std_error"]).all()


def test_greeks_of_model_points_are_warned_of(tmp_path):
    with pytest.warns(Warning, match="their greeks can be far from the whole book's"):
        runs.greeks(write_run(tmp_path, 40), tmp_path)


def test_too_few_points_are_warned_of(tmp_path):
    with pytest.warns(Warning) as caught:
        runs.project(write_run(tmp_path, 1), tmp_path, cubes=False)
    messages = " ".join(str(one.message) for one in caught)
    assert "raised to 2" in messages and "miss the whole book" in messages


def test_copies_of_one_policy_become_one_point_with_their_total_count(tmp_path):
    run_file = write_run(tmp_path)
    table = pd.read_csv(tmp_path / "policies.csv")
    table.assign(fund="equity", benefit_base=100, account_value=90, term=5).to_csv(
        tmp_path / "policies.csv", index=False
    )
    study = read_study(run_file)
    with open_sources(study) as sources:
        selection = select_points({"pricing": (study.book, sources["pricing"])}, 1, map)
    assert selection.counts == pytest.approx([table["count"].sum()])


def test_bisecting_finds_separate_groups_and_stops_when_none_varies():
    clusters = bisect(np.array([[0.0], [8], [0], [1], [8]]), np.ones(5), [np.arange(5)], 5)
    assert sorted(rows.tolist() for rows in clusters) == [[0, 2], [1, 4], [3]]
