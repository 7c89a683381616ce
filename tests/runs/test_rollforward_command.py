"""`tailcube rollforward`, and what `compare` says of the same two runs."""

import json
import zipfile

import numpy as np
import openpyxl
import pytest

import runs
from esg.core.errors import InputError, TailcubeWarning
from reports.excel.waterfall import waterfall_parts
from runs.cli.rollforward import rollforward
from runs.storage.stored_run import open_run
from tests.reports.reading import assert_tidy
from tests.runs.small_run import POLICIES, RUN, edit, write_run

pytestmark = pytest.mark.filterwarnings("ignore::esg.core.errors.TailcubeWarning")
STEPS = [
    "time",
    "decrements",
    "new_business",
    "fund_returns",
    "rates",
    "volatility",
    "assumptions",
    "terms",
    "other",
]
SOLVENCY = ("best_estimate", "risk_margin", "technical_provisions", "own_funds", "scr", "solvency_ratio")
DATED = RUN.replace("300", "128") + "[greeks]\nkey_rates = []\n[projection]\nvaluation_date = 2025-09-30\n"


def written(folder, run=DATED, policies=POLICIES):
    folder.mkdir()
    return write_run(folder, run, policies)


def moved(figures):
    assert sum(figures["steps"].values()) == pytest.approx(figures["closing"] - figures["opening"])
    return [step for step, change in figures["steps"].items() if abs(change) > 1e-6]


def test_a_rate_move_is_put_down_to_rates_and_not_to_data(tmp_path, capsys):
    old = written(tmp_path / "old", DATED + "control_variates = true")
    new = written(tmp_path / "new", old.read_text(), POLICIES.replace("100000", "99999"))
    edit(new, "initial = 0.02, mean = 0.03", "initial = 0.03, mean = 0.04")
    rollforward(old, new, tmp_path, as_json=True)
    figures = json.loads(capsys.readouterr().out)["pricing"]
    assert list(figures["steps"]) == figures["order"] == STEPS
    assert moved(figures) == ["fund_returns", "rates"]
    assert figures["steps"]["rates"] == pytest.approx(figures["closing"] - figures["opening"], rel=1e-3)
    for end, run in (("opening", old), ("closing", new)):
        summary = runs.project(run, run.parent, cubes=False).summary["pricing"]
        assert figures[end] == pytest.approx(summary["net_cost"].iloc[-1])

    sources = runs.compare(old.parent, new.parent, tmp_path).sources.query("set == 'pricing'")
    by_status = sources.set_index("status")["change"]
    assert by_status["changed"] == 0 and by_status["basis_and_data"] < 0


def test_the_expected_files_leave_only_time_in_every_set_and_measure(tmp_path):
    run = DATED + "[solvency]\n[reserves]\n"
    old, new = written(tmp_path / "old", run), written(tmp_path / "new", run.replace("09-30", "12-31"))
    edit(old, "[solvency]\n", "")  # A measure that only one file asks for is left out.
    first = runs.rollforward(old, new, tmp_path, order=["terms"])
    assert first["pricing"]["order"][:3] == ["time", "terms", "decrements"]
    assert not first["pricing"]["measures"]
    path = tmp_path / "rollforward.xlsx"
    workbook = openpyxl.load_workbook(path)
    assert_tidy(workbook, path)
    assert b'<c:grouping val="stacked"/>' in zipfile.ZipFile(path).read("xl/charts/chart1.xml")
    assert [cell.data_type for row in workbook["Policies"] for cell in row if cell.value == "=1+1"] == ["s"]

    rate = next(row[3] for row in workbook["Expected rates"].values if row[0] == "pricing")
    edit(new, "initial = 0.02", f"initial = {rate!r}")
    edit(new, '"policies.csv"', '"../expected_policies.csv"')
    old.write_text(run)
    result = runs.rollforward(old, new, tmp_path)
    measures = result["pricing"]["measures"] | result["real"]["measures"]
    assert {"best_estimate", "scr", "reserve"} <= set(measures)
    for figures in (
        *result.values(),
        measures["best_estimate"],
        measures["scr"],
        measures["reserve"],
    ):
        assert moved(figures) == ["time"]


def test_both_ends_tie_to_the_runs_net_of_reinsurance_and_warnings_name_their_file(tmp_path):
    run = DATED.replace("128", "32") + "horizon_years = 3\n"
    run += "[reserves]\n[general_account]\ncash = 40000\n[reinsurance.half]\nshare = 0.5\n[solvency]\n"
    old = written(tmp_path / "old", run)
    later = run.replace("09-30", "12-31").replace("share = 0.5", "share = 0.6") + 'rules = "2027"\n'
    new = written(tmp_path / "new", later, POLICIES.replace("100000", "90000"))
    result = runs.rollforward(old, new, tmp_path)
    workbook = openpyxl.load_workbook(tmp_path / "rollforward.xlsx")
    rows = {row[0]: row for row in workbook["Summary"].values if row[0]}
    for end, path in (("opening", old), ("closing", new)):
        runs.run(path, path.parent, cubes=False)
        with open_run(path.parent) as sets:
            pricing, real = sorted(sets, key=lambda one: one.name)
            solvency = pricing.analysis("solvency").isel(line=-1)
            reported = {name: solvency[name] for name in SOLVENCY}
            reported["retained_net_cost"] = pricing.analysis("reinsurance")["net_cost"].sel(basis="net")[-1]
            reported["reserve"] = real.analysis("reserves")["cte70"][-1]
            measures = result["pricing"]["measures"] | {"reserve": result["real"]["measures"]["reserve"]}
            for name, figure in reported.items():
                assert measures[name][end] == pytest.approx(float(figure), rel=1e-12), name
                assert "time" in moved(measures[name])
            assert measures["scr"][f"{end}_std_error"] == pytest.approx(float(solvency["scr_std_error"]))
            shown = rows[end.capitalize()][rows["Step"].index("Capital requirement")]
            assert shown == pytest.approx(float(solvency["scr"]))

    parts = result["pricing"]["measures"]["scr"]["parts"]
    assert list(parts["assumptions"]) == ["Solvency II rules, from 2016 to 2027"]
    assert list(parts["terms"]) == ["Reinsurance"] and result["pricing"]["steps"]["terms"] == 0
    assert any(text.endswith("are net of it.") for text in rows)
    assert any(
        text.startswith(f'{new}: the valuation date is 2025-12-31, and rules = "2027"') for text in rows
    )
    assert any(text.startswith(f"{old} and {new}: ") for text in rows)
    assert ("Terms", "reinsurance.half.share", 0.5, 0.6) in [row[:4] for row in workbook["Inputs"].values]


def test_last_quarters_policy_file_is_warned_of_once_in_the_workbook(tmp_path):
    run = DATED.replace("128", "16") + "horizon_years = 1\n"
    old, new = written(tmp_path / "old", run), written(tmp_path / "new", run.replace("09-30", "12-31"))
    start = f"{new}: 3 month(s) pass, but 3 of the 3 continuing policies"
    with pytest.warns(TailcubeWarning, match="opening account values in policies.csv"):
        runs.rollforward(old, new, tmp_path)
    summary = openpyxl.load_workbook(tmp_path / "rollforward.xlsx")["Summary"]
    assert sum(str(row[0]).startswith(start) for row in summary.values) == 1


def test_run_files_without_a_shared_set_are_refused(tmp_path):
    other = DATED.replace("pricing", "a").replace("scenarios.real", "scenarios.b")
    with pytest.raises(InputError, match="sets are matched by name"):
        runs.rollforward(written(tmp_path / "old"), written(tmp_path / "new", other), tmp_path)


def test_a_waterfall_crosses_zero():
    parts = waterfall_parts(np.array([5.0, -8, -2, 1, 10, 6]))
    assert {name: values.tolist() for name, values in parts.items()} == {
        "Gap": [0, 0, -3, -4, 0, 0],
        "Total": [5, 0, 0, 0, 0, 6],
        "Rise": [0, 0, 0, 0, 6, 0],
        "Rise below zero": [0, 0, 0, -1, -4, 0],
        "Fall": [0, 5, 0, 0, 0, 0],
        "Fall below zero": [0, -3, -2, 0, 0, 0],
    }
