import pickle

import numpy as np
import pytest
import xarray as xr

from esg.core.errors import InputError
from esg.core.parallel import threaded
from esg.scenarios.cube import InMemory, Stored, generate, write_cube
from esg.simulation.simulate import Simulated
from tests.esg.markets import BLACK_SCHOLES, SVJD, scenario_set

MODEL = scenario_set({"stocks": SVJD, "other": BLACK_SCHOLES | {"spot": 50}}, count=700, years=40)


@pytest.fixture(scope="module")
def cube():
    return generate(MODEL, threads=1)


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_a_stored_cube_is_the_generated_one_whatever_the_threads(tmp_path, precision):
    model = MODEL.replace(precision=precision)
    write_cube(Simulated(model), tmp_path / "set.nc", mapper=threaded(2))
    with xr.open_dataset(tmp_path / "set.nc") as stored:
        xr.testing.assert_identical(stored.transpose("scenario", "time", "asset"), generate(model, threads=1))
        assert (stored.format_version, stored.measure, stored.equity.dtype) == (1, "risk_neutral", precision)
        assert (stored.scenario[0], stored.time[-1], stored.equity.sel(asset="other")[0, 0]) == (1, 40, 50)
    with Stored(tmp_path / "set.nc") as source, pickle.loads(pickle.dumps(source)) as copy:
        assert copy.model == model
        expected = Simulated(model).paths(range(100, 600)).equity
        np.testing.assert_array_equal(copy.paths(range(100, 600)).equity, expected)


def test_a_cube_from_elsewhere_needs_only_equity_discount_and_measure(cube, tmp_path):
    theirs = cube[["equity", "discount"]].transpose("time", "scenario", "asset").drop_attrs()
    theirs = theirs.assign_coords(time=theirs.time.round(4)).assign_attrs(measure="real_world")
    theirs.to_netcdf(tmp_path / "theirs.nc")
    with Stored(tmp_path / "theirs.nc") as source:
        paths = source.paths(range(3))
    assert (paths.model, paths.variance) == (None, None)
    np.testing.assert_array_equal(paths.times, cube.time)
    np.testing.assert_array_equal(paths.equity, cube.equity[:3].T)


def test_a_lone_asset_needs_no_name(cube):
    assert InMemory(cube.isel(asset=[1]).drop_vars("asset")).assets == ("equity",)
    with pytest.raises(InputError, match="no coordinate 'asset'"):
        InMemory(cube.drop_vars("asset"))


def spoil(name, place, value):
    def change(cube):
        cube[name][place] = value
        return cube

    return change


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda cube: cube.drop_vars("discount"), "no variable 'discount'"),
        (lambda cube: cube.drop_attrs(), "'measure' is missing"),
        (lambda cube: cube.isel(asset=0), "'equity' must hold numbers over"),
        (lambda cube: cube.isel(time=slice(0, None, 12)), "steps of 1 years"),
        (lambda cube: cube.isel(time=[0, 1, 3]), "evenly spaced"),
        (lambda cube: cube.isel(time=slice(1, None)), "years from 0"),
        (spoil("equity", (4, 24, 1), np.nan), "equity of other is nan in scenario 5 at time 2"),
        (spoil("equity", (4, 24, 0), -1), "equity of stocks is -1 in scenario 5"),
        (spoil("discount", (0, 6), 0), "discount is 0 in scenario 1 at time 0.5"),
        (spoil("discount", (2, 0), 0.9), "must start at 1"),
    ],
)
def test_a_bad_cube_is_refused_by_name_and_place(cube, change, cause):
    with pytest.raises(InputError, match=f"^theirs.nc: .*{cause}"):
        InMemory(change(cube.copy(deep=True)), "theirs.nc").paths(range(10))


def test_a_cube_cut_short_or_from_a_newer_version_is_refused(cube, tmp_path):
    path = tmp_path / "set.nc"
    cube.isel(scenario=slice(9)).assign_attrs(format_version=2).to_netcdf(path)
    with pytest.raises(InputError, match=r"set\.nc: has format_version 2"):
        Stored(path)
    path.write_bytes(path.read_bytes()[:50_000])
    with pytest.raises(InputError, match=r"set\.nc: .* cut short"):
        Stored(path)
