import numpy as np
import pytest

import runs
from esg import InputError, TailcubeWarning
from runs.readers.scenarios.external import ScenarioFile, read_scenarios

TABLE = """scenario,month,Cash Price,Cash Income,Large Price ,Large Income
1,0,0,,,0
1,1,0,0.002,0.03,0.001
1,2,0.001,0.002,-0.05,0.002
"""
SUMS = {"large": ["Large Price", "Large Income"], "money": ["Cash Price", "Cash Income"]}


@pytest.fixture
def read(tmp_path):
    def of(table=TABLE, **keys):
        (tmp_path / "s.csv").write_text(table)
        keys = {"file": "s.csv", "measure": "real_world", "values": "returns", "assets": SUMS} | keys
        return read_scenarios(ScenarioFile(**keys), tmp_path).paths(range(1))

    return of


def test_price_and_income_returns_are_summed_before_they_are_compounded(read):
    paths = read()
    np.testing.assert_allclose(paths.equity[0, :, 0], [1, 1.031, 1.031 * 0.952])
    np.testing.assert_allclose(1 / paths.discount[:, 0], [1, 1.002, 1.002 * 1.003])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"values": "factors"}, "only returns can be summed"),
        ({"values": None}, "only returns can be summed"),
        ({"assets": {"large": ["Large Price", "large price"]}}, "lists a column twice"),
        ({"assets": {"large": []}}, "large must be a heading"),
        ({"assets": [["Large Price", "Large Income"]]}, "To sum columns"),
        ({"table": TABLE.replace("0.03,0.001", "0.03,")}, "Large Income.*blank"),
    ],
)
def test_a_sum_that_makes_no_sense_is_refused(read, keys, cause):
    with pytest.raises(InputError, match=cause):
        read(**keys)


def test_a_price_return_without_its_income_is_warned_of(read):
    with pytest.warns(TailcubeWarning, match="'large' leaves out the income in 'Large Income'"):
        read(assets=SUMS | {"large": "Large Price"})


@pytest.mark.parametrize("command", [runs.check, runs.generate])
def test_generate_refuses_the_external_set_that_check_refuses(tmp_path, command):
    (tmp_path / "s.csv").write_text(TABLE)
    (tmp_path / "run.toml").write_text('[scenarios.vendor]\nfile = "s.csv"\nmeasure = "real_world"')
    with pytest.raises(InputError, match=r"scenarios\.vendor: .*needs cash"):
        command(tmp_path / "run.toml", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_generate_makes_the_cube_that_another_set_reads(tmp_path):
    (tmp_path / "run.toml").write_text(
        '[scenarios.again]\nfile = "scenarios/own.nc"\n[scenarios.own]\nmeasure = "risk_neutral"\ncount = 2\n'
        'years = 1\nrates = { model = "constant", rate = 0 }\n'
        'equity.index = { model = "black_scholes", vol = 0.2 }'
    )
    assert list(runs.generate(tmp_path / "run.toml", tmp_path).cubes) == ["own"]
