import json
import math

import numpy as np
import openpyxl
import pytest
import xarray as xr

from esg.core.errors import InputError
from reports.metrics.changes import difference
from runs import project, run
from runs.cli import setup
from runs.commands.check import check
from runs.commands.compare import compare
from runs.commands.init import init
from tests.reports.reading import assert_tidy
from tests.runs.small_run import POLICIES, RUN, contents, edit, write_run

pytestmark = pytest.mark.filterwarnings("ignore::esg.TailcubeWarning")


def test_the_template_runs_as_it_is_and_check_foresees_its_disk(tmp_path, capsys):
    run_file, policies = init(tmp_path)
    before, out = contents(tmp_path), tmp_path / "out"
    setup.check(run_file, out, as_json=True)
    assert contents(tmp_path) == before
    outputs = run(run_file, out, threads=1)
    written = sum(path.stat().st_size for path in (*outputs.cubes.values(), *outputs.results.values()))
    assert json.loads(capsys.readouterr().out)["disk_bytes"] == pytest.approx(written, rel=0.1)
    assert list(check(run_file, out).sets["cube"]) == ["reused", "reused"]
    rules = openpyxl.load_workbook(policies)["Policies"].data_validations.dataValidation
    assert [str(rule.sqref)[0] for rule in rules if rule.type == "list"] == ["B", "C", "D"]


def test_the_templates_optional_tables_are_valid(tmp_path):
    run_file, _ = init(tmp_path)
    text = run_file.read_text()
    start = text.index("## [projection]")
    run_file.write_text(text[:start] + text[start:].replace("## ", ""))
    assert check(run_file, tmp_path).policies == 5


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "policies.xlsx").write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        init(tmp_path)
    assert contents(tmp_path) == {tmp_path / "policies.xlsx": b"mine"}


def test_check_reports_the_mistakes_of_separate_tables_together(tmp_path):
    tables = (
        '[reserves]\nerror_factor = 20\n[greeks]\nkey_rate = [1]\n[hedge]\nbnad = 1\n[price.a]\nkind = "x"'
    )
    with pytest.raises(InputError) as refusal:
        check(write_run(tmp_path, RUN + tables), tmp_path)
    for words in ("for 20% write 0.2", "greeks.key_rate", "hedge.bnad", "price.a.kind"):
        assert words in str(refusal.value)


def test_check_takes_a_file_of_scenarios_alone(run_file):
    run_file.write_text(RUN[: RUN.index("[funds")])
    with pytest.raises(InputError, match="years: is required"):
        check(run_file, run_file.parent)
    edit(run_file, "seed = 1", "years = 1")
    assert check(run_file, run_file.parent).disk_bytes == 2 * 300 * 13 * 4 * 8


def projected(folder, run_text=RUN, policies=POLICIES):
    folder.mkdir()
    project(write_run(folder, run_text, policies), folder, cubes=False, threads=1)
    return folder


def net_costs(folder):
    results = xr.load_dataset(folder / "results/pricing.nc")
    return (results["pv_claims"] - results["pv_fees"]).sum("product").values


def book_row(found):
    return found.results.query("set == 'pricing' and figure == 'net_cost'").iloc[-1]


def test_compare_finds_each_change_and_pairs_its_errors(tmp_path, capsys):
    old = projected(tmp_path / "old", policies=POLICIES + "D,savings,M,50,1000,9\nE,savings,M,50,1000,9\n")
    policies = (
        POLICIES.replace("45.5", "65").replace("80000", "90000")
        + "E,savings,M,50,1000,9\nN,income,M,70,500,9\n"
    )
    new = projected(tmp_path / "new", RUN.replace("rate = 0.07", "rate = 0.08"), policies)
    found = compare(old, new, tmp_path)
    assert found.parameters.to_numpy().tolist() == [["products.income.withdrawal_rate", 0.07, 0.08]]
    assert {one.policy: one.what or one.status for one in found.policies.itertuples()} == {
        "B2": "age",
        "=1+1": "account value, benefit base",
        "N": "added",
        "D": "removed",
    }
    moved, row = net_costs(new) - net_costs(old), book_row(found)
    assert [row.change, row.std_error] == pytest.approx([moved.mean(), moved.std(ddof=1) / 300**0.5])
    assert found.sources.query("set == 'pricing'")["change"].sum() == pytest.approx(row.change)
    assert found.movers["policy"][0] == "007" and "E" not in set(found.movers["policy"])
    assert_tidy(openpyxl.load_workbook(tmp_path / "compare.xlsx"), tmp_path / "compare.xlsx")
    setup.compare(old, old, tmp_path, as_json=True)
    same = json.loads(capsys.readouterr().out)
    assert same["parameters"] == same["policies"] == same["movers"] == []
    assert {row["change"] for row in same["results"]} == {0}


def test_other_seeds_are_independent_and_other_sets_are_passed_over(tmp_path):
    old = projected(tmp_path / "old")
    new = projected(
        tmp_path / "new", RUN.replace("seed = 1", "seed = 2").replace("scenarios.real", "scenarios.b")
    )
    found = compare(old, new, tmp_path)
    errors = (net_costs(folder).std(ddof=1) / 300**0.5 for folder in (old, new))
    assert book_row(found).std_error == pytest.approx(math.hypot(*errors))
    assert found.policies.empty and set(found.results["set"]) == {"pricing"}
    with pytest.raises(InputError, match="holds no results"):
        compare(old, tmp_path, tmp_path)


def test_compare_agrees_with_a_summary_that_has_control_variates(tmp_path):
    controlled = write_run(tmp_path, RUN + "[projection]\ncontrol_variates = true")
    summary = project(controlled, tmp_path, cubes=False, threads=1).summary["pricing"]
    found = compare(projected(tmp_path / "old"), tmp_path, tmp_path)
    assert book_row(found).new == pytest.approx(summary["net_cost"].iloc[-1])


def test_more_of_the_same_scenarios_differ_by_the_error_of_nested_samples():
    draws = np.random.default_rng(1).standard_normal(40_000)
    error = difference(draws[:10_000], draws, None, None, paired=True)[1]
    assert error == pytest.approx(math.sqrt(1 / 10_000 - 1 / 40_000), rel=0.03)
