import json
import tomllib

import numpy as np
import openpyxl
import pytest
import typer
from typer.testing import CliRunner

import runs.cli.export
import runs.commands.export
from esg.core.errors import InputError, TailcubeWarning
from esg.models.scenario_set import ScenarioSet
from esg.scenarios.cube import Stored, write_cube
from esg.simulation.simulate import Simulated
from runs.commands.export import export
from runs.readers.scenarios.external import ScenarioFile, read_scenarios

ASSETS = ("=x", "../time", "money")
COUNT = 10


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    heston = {"model": "heston", "spot": 0.5, "v0": 0.04, "kappa": 1, "theta": 0.04, "xi": 0.5, "rho": -0.7}
    model = ScenarioSet(
        measure="risk_neutral",
        count=COUNT,
        years=1.5,
        steps_per_year=24,
        antithetic=True,
        rates={"model": "vasicek", "initial": 0, "mean": 0, "speed": 0.3, "vol": 0.01},
        equity=dict.fromkeys(ASSETS, heston),
    )
    path = tmp_path_factory.mktemp("cube") / "our set.nc"
    write_cube(Simulated(model), path)
    with Stored(path) as source:
        return path, source.paths(range(COUNT))


def read_back(toml, folder):
    return read_scenarios(ScenarioFile(**tomllib.loads(toml)["scenarios"]["our set"]), folder)


@pytest.mark.parametrize("format", ["csv", "parquet", "xlsx"])
def test_long_table_round_trip_keeps_every_bit(cube, tmp_path, monkeypatch, format):
    monkeypatch.setattr(runs.commands.export, "chunk_size", lambda source: 4)
    path, ours = cube
    source = read_back(export(path, tmp_path, format=format).toml, tmp_path)
    assert (source.measure, source.assets) == ("risk_neutral", ASSETS)
    assert source.batch.tolist() == [0, 0, 1, 1, 2, 2, 3, 3, 4, 4]
    theirs = source.paths(range(COUNT))
    for name in ("times", "equity", "variance", "short_rate", "discount"):
        np.testing.assert_array_equal(getattr(theirs, name), getattr(ours, name))


def test_fund_files_round_trip_keeps_growth_and_discount(cube, tmp_path, monkeypatch):
    monkeypatch.setattr(runs.commands.export, "chunk_size", lambda source: 4)
    path, ours = cube
    with pytest.warns(TailcubeWarning, match="cannot record antithetic or Sobol batches"):
        written = export(path, tmp_path, format="academy")
    assert [file.name for file in written.files] == ["_x.csv", "___time.csv", "money.csv", "money_.csv"]
    assert written.files[0].read_text().startswith("1,")
    theirs = read_back(written.toml, tmp_path).paths(range(COUNT))
    assert theirs.assets == (*ASSETS, "money_")
    np.testing.assert_array_equal(theirs.times, ours.times)
    np.testing.assert_array_equal(theirs.equity[:3], ours.equity / 0.5)
    np.testing.assert_allclose(theirs.discount, ours.discount, rtol=3e-16)


def test_no_heading_becomes_a_formula(cube, tmp_path):
    (file,) = export(cube[0], tmp_path / "set.xlsx").files
    headings = openpyxl.load_workbook(file).active[1]
    assert "equity.=x" in [cell.value for cell in headings]
    assert {cell.data_type for cell in headings} == {"s"}


def test_more_rows_than_a_sheet_holds_are_refused_before_writing(cube, tmp_path, monkeypatch):
    monkeypatch.setattr(runs.commands.export, "SHEET_ROWS", 370)
    with pytest.raises(InputError, match=r"370 rows.*csv or parquet"):
        export(cube[0], tmp_path, format="xlsx")
    assert not list(tmp_path.iterdir())


def test_unknown_or_conflicting_format_is_refused(cube, tmp_path):
    with pytest.raises(InputError, match="did you mean 'parquet'"):
        export(cube[0], tmp_path, format="parqet")
    with pytest.raises(InputError, match="does not match the format csv"):
        export(cube[0], tmp_path / "set.xlsx", format="csv")


def test_cube_is_used_as_it_is(cube):
    folder, settings = cube[0].parent, ScenarioFile(file=cube[0].name)
    with read_scenarios(settings, folder) as source:
        assert source.model.antithetic
    with pytest.raises(InputError, match="measure is risk_neutral, not real_world"):
        read_scenarios(settings.replace(measure="real_world"), folder)
    with pytest.raises(InputError, match="values cannot apply"):
        read_scenarios(settings.replace(values="returns"), folder)


def test_command_prints_the_files_and_the_table_that_reads_them(cube, tmp_path):
    app = typer.Typer()
    app.command()(runs.cli.export.export)
    printed = json.loads(CliRunner().invoke(app, [str(cube[0]), "-o", str(tmp_path), "--json"]).stdout)
    assert printed["files"] == [str(tmp_path / "our set.csv")]
    assert read_back(printed["toml"], tmp_path).count == COUNT
