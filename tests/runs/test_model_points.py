"""Model points against the whole book."""

import itertools
from pathlib import Path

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
from liabilities.compression.errors import error_table, warn_of_gaps
from liabilities.compression.selection import select_points
from liabilities.compression.weights import raked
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


def with_two_products(run_file):
    policies = run_file.with_name("policies.csv")
    pd.read_csv(policies).assign(product=["put", "put", "put", "paid"] * 500).to_csv(policies, index=False)
    terms = """
    [products.paid]
    kind = "guaranteed_fund"
    guarantee_fee = 0.02
    [stresses.lower]
    products.paid.maturity_guarantee = 0.7
    [greeks]
    gamma = false
    """
    run_file.write_text(run_file.read_text() + terms)
    return run_file


@pytest.mark.filterwarnings("ignore:.*miss the whole book")
def test_each_products_greeks_match_the_books_and_their_gaps_are_measured(tmp_path):
    whole = runs.greeks(with_two_products(write_run(tmp_path)), tmp_path / "whole")["pricing"]
    points = runs.greeks(with_two_products(write_run(tmp_path, 40)), tmp_path)["pricing"]
    for name, greek in itertools.product(whole, ("delta", "vega", "rho")):
        gap = points[name][greek] - whole[name][greek]
        assert abs(gap) < 0.02 * abs(whole[name][greek])
        assert abs(gap - points[name][f"{greek}_gap"]) < 4 * points[name][f"{greek}_gap_std_error"]
    sheet = openpyxl.load_workbook(runs.report(tmp_path).report, read_only=True)["Model points"]
    assert "Rho of paid" in itertools.chain(*sheet.values)
    assert (tmp_path / "results/model_points.csv").exists()


def test_a_stress_of_one_products_terms_matches_the_books(tmp_path):
    changes = []
    for count in (None, 40):
        runs.project(with_two_products(write_run(tmp_path, count)), tmp_path, cubes=False)
        changes.append(xr.load_dataset(tmp_path / "results/stresses/pricing.nc")["change"].values)
    assert changes[1] == pytest.approx(changes[0], rel=0.01)


def test_greeks_on_a_stored_set_are_checked_on_its_own_scenarios(tmp_path):
    runs.generate(write_run(tmp_path), tmp_path)
    run_file = write_run(tmp_path, 2)
    stored = '[scenarios.pricing]\nfile = "scenarios/pricing.nc"\n'
    run_file.write_text(stored + "[funds]" + run_file.read_text().partition("[funds]")[2])
    with pytest.warns(Warning, match="miss the whole book"):
        points = runs.greeks(run_file, tmp_path / "points")["pricing"]["put"]
    run_file.write_text(run_file.read_text().replace("model_points = 2", ""))
    gap = points["delta"] - runs.greeks(run_file, tmp_path / "whole")["pricing"]["put"]["delta"]
    assert abs(gap - points["delta_gap"]) < 4 * points["delta_gap_std_error"]


def test_an_analysis_whose_gap_is_not_measured_says_so(tmp_path):
    with pytest.warns(Warning, match="solve: comes from model points, and its gap .* is not measured"):
        runs.solve(write_run(tmp_path, 40), tmp_path)


def test_the_members_change_only_together_with_the_results(tmp_path, monkeypatch):
    def replace(source, target, plain=Path.replace):
        if source == tmp_path / "results/model_points.csv":
            raise PermissionError
        return plain(source, target)

    def stored():
        return {path: path.read_bytes() for path in (tmp_path / "results").rglob("*.*")}

    runs.project(write_run(tmp_path, 40), tmp_path, cubes=False)
    before = stored()
    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(esg.InputError, match=r"model_points\.csv: cannot be replaced"):
        runs.project(write_run(tmp_path, 30), tmp_path, cubes=False)
    assert stored() == before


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


@pytest.mark.filterwarnings("ignore:.*miss the whole book")
def test_a_few_points_keep_the_accounts_and_are_not_taken_for_the_book(tmp_path):
    runs.project(write_run(tmp_path), tmp_path / "whole", cubes=False)
    run_file = write_run(tmp_path, 6)
    with pytest.warns(esg.TailcubeWarning, match="Cash flows by year and figures by fund or rider are not"):
        outputs = runs.run(run_file, tmp_path)
    policies = pd.read_csv(tmp_path / "policies.csv")
    accounts = policies["count"] @ policies["account_value"]
    assert outputs.summary["pricing"]["account_value"].iloc[-1] == pytest.approx(accounts, rel=1e-3)
    summary = str(list(openpyxl.load_workbook(outputs.report, read_only=True)["Summary"].values))
    assert f"The book has {policies['count'].sum():,} policies" in summary
    assert runs.check(run_file).policies == len(policies)
    with pytest.warns(esg.TailcubeWarning, match="not the rows of the policy file"):
        runs.compare(tmp_path / "whole", tmp_path, tmp_path)


def test_raking_leaves_every_point_some_weight():
    shares = raked(np.array([[1.0, 1], [1, 2], [1, 3]]), np.full(3, 1 / 3), np.array([1, 3.5]))
    assert shares[0] == pytest.approx(0.05 / 3)


def test_a_small_products_gap_is_judged_by_its_own_claims():
    claims = np.array([[1e6], [1e3]])

    def errors(gap_error):
        figures = {
            "Mean": (1e6, 1e4, 0, 1),
            "Mean of a": (1e6, 1e4, 0, 1),
            "Mean of b": (1e3, 10, 200, gap_error),
        }
        return error_table(figures, ([], []), 64)

    with pytest.warns(esg.TailcubeWarning, match="points miss .* in .Mean of b"):
        warn_of_gaps(errors(20), "pricing", claims)
    with pytest.warns(esg.TailcubeWarning, match="points may miss"):
        warn_of_gaps(errors(195), "pricing", claims)
