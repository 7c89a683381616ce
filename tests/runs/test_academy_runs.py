import json
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import esg
import liabilities
import runs
from runs.config.run_file import read_run_file
from runs.config.sources import external_source
from runs.config.study import read_study
from runs.readers.scenarios.external import ScenarioFile, read_scenarios

RUN = """
[scenarios.academy]
model = "academy"
measure = "real_world"
count = 200
subset = 40
curve = { file = "par.csv" }
mean_reversion_point = 0.035
[funds]
bonds = { kind = "fixed_mix", asset = "fixed", weight = 1 }
whole = { kind = "fixed_mix", asset = "balanced", weight = 1 }
[products]
bonds = { kind = "endowment" }
whole = { kind = "endowment" }
[policies]
file = "policies.csv"
[stresses]
crash = { equity_jump = -0.2 }
vol = { vol_shift = 0.05 }
rates = { rate_shift = 0.01 }
lower = { scenarios.academy.mean_reversion_point = 0.02 }
[general_account]
[reserves]
"""
PAR = "Date,3 Mo,6 Mo,1 Yr,2 Yr,3 Yr,5 Yr,7 Yr,10 Yr,20 Yr,30 Yr\n01/31/2023,1,1,1,1,1,1.5,1.5,2,2.5,2.6\n"
POLICIES = """policy_id,product,fund,age,sex,account_value,benefit_base,term
1,bonds,bonds,60,M,1000,1000,3
2,whole,whole,60,M,1000,1000,3
"""


@pytest.mark.filterwarnings("ignore::esg.core.errors.TailcubeWarning")
def test_every_real_world_analysis_runs_on_the_academys_scenarios(tmp_path):
    for name, text in {"run.toml": RUN, "par.csv": PAR, "policies.csv": POLICIES}.items():
        (tmp_path / name).write_text(text)
    run_file, out = tmp_path / "run.toml", tmp_path / "out"
    runs.run(run_file, out, threads=1)
    assert runs.check(run_file, out).sets["cube"].tolist() == ["reused"]
    cube = out / "scenarios" / "academy.nc"
    assert json.loads(xr.load_dataset(cube).parameters)["yields"]["20"] == 0.025
    assert runs.validate_cube(cube).passed
    exported = runs.export(cube, out, format="parquet").files[0]
    assert pd.read_parquet(exported)["par_yield.20"][0] == 0.025
    assert len(read_scenarios(ScenarioFile(file=str(exported)), out).assets) == 9
    stresses = xr.load_dataset(out / "results" / "stresses" / "academy.nc")
    changes = next(one for one in stresses.values() if one.dims == ("stress", "line"))
    assert changes.stress.values.tolist() == ["crash", "vol", "rates", "lower"]
    np.testing.assert_allclose(changes.sel(stress=["crash", "vol"], line="bonds"), 0, atol=1e-9)
    assert (changes.sel(stress=["crash", "vol"], line="whole") > 0).all()

    study = read_study(run_file)
    tables = study.run.tables
    in_memory = liabilities.stress(
        study.policies.frame,
        esg.generate(study.with_years(study.run.sets["academy"])),
        products=tables.products,
        funds=tables.funds,
        stresses=tables.stresses,
    )
    np.testing.assert_allclose(in_memory[changes.name], changes, atol=1e-9)


def test_fund_files_with_the_academys_names_know_their_bonds(tmp_path):
    for name in ("US", "INTGOV", "LTCORP", "BALANCED", "MONEY"):
        np.savetxt(tmp_path / f"{name}.csv", [1.002 ** np.arange(13)], delimiter=",")
    (tmp_path / "run.toml").write_text(
        '[scenarios.a]\nfile = "."\nmeasure = "real_world"\nvalues = "levels"\nsteps_per_year = 12'
    )
    run = read_run_file(tmp_path / "run.toml")
    source = external_source(run, "a", run.sets["a"], ExitStack())
    assert source.bonds == {"INTGOV": 3.65043, "LTCORP": 5.81293, "MONEY": 0}
    assert source.mixes == {"BALANCED": pytest.approx({"US": 0.6, "INTGOV": 0.26, "LTCORP": 0.14})}


def test_the_start_is_read_from_a_monthly_history(shared_data, tmp_path):
    history = json.dumps(str(shared_data / "treasury" / "monthly_1953_2019.csv"))
    (tmp_path / "run.toml").write_text(
        f'[scenarios.a]\nmodel = "academy"\ncurve = {{ file = {history}, date = 2013-12-31 }}\n'
        f"mean_reversion_point = {{ file = {history} }}"
    )
    given = read_run_file(tmp_path / "run.toml").sets["a"]
    assert (given.yields["1"], given.yields["20"], given.mean_reversion_point) == (0.0013, 0.0372, 0.0425)
