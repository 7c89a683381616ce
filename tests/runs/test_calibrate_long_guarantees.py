"""`calibrate surface` for long guarantees: its flags, the file of its rates, and the SPX quotes."""

import json

import pytest
from typer.testing import CliRunner

from assets import FundOption
from esg import ConstantRate, InputError, TailcubeWarning
from runs import calibrate_surface, price_contract
from runs.cli.calibrate import app
from runs.config.rate_model import read_rate_model

SURFACE = "vol/spx_iv_20230215.csv"
RATES = '{ model = "hull_white", speed = 0.03, vol = 0.01, curve = { file = "curve.csv" } }'
SETS = f"""
[scenarios.pricing]
measure = "risk_neutral"
rates = {RATES}
[scenarios.real]
extends = "pricing"
measure = "real_world"
rates.vol = 0.02
"""


def written(folder, text):
    (folder / "curve.csv").write_text("maturity,rate\n1,0.03\n30,0.035\n")
    (folder / "rates.toml").write_text(text)
    return folder / "rates.toml"


@pytest.mark.parametrize(
    ("text", "name", "vol"), [(f"rates = {RATES}", None, 0.01), (SETS, None, 0.01), (SETS, "real", 0.02)]
)
def test_rates_come_from_a_table_or_from_the_risk_neutral_set(tmp_path, text, name, vol):
    rates = read_rate_model(written(tmp_path, text), name)
    assert (rates.vol, float(rates.discount(1))) == pytest.approx((vol, 1 / 1.03))


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        ("", None, r"has no \[rates\] table"),
        (SETS, "reel", "did you mean 'real'"),
        (SETS.replace("real_world", "risk_neutral"), None, "pricing, real differ; choose a set"),
        (f"rates = {RATES}".replace("0.01", "1"), None, r"toml: rates\.vol.*for 1% write 0.01"),
        (f"rates = {RATES}".replace("curve.csv", "absent.csv"), None, r"toml: rates\.curve"),
    ],
)
def test_unusable_rates_are_refused(tmp_path, text, name, message):
    with pytest.raises(InputError, match=message):
        read_rate_model(written(tmp_path, text), name)


def test_the_flags_reach_the_fit(shared_data, tmp_path):
    flags = ["--weights", "long_term", "--long-run-vol", "0.23", "--feller", "0.6", "--min-maturity", "1"]
    arguments = ["surface", str(shared_data / SURFACE), *flags, "--rates", str(written(tmp_path, SETS))]
    fit = json.loads(CliRunner().invoke(app, [*arguments, "--json"], catch_exceptions=False).stdout)
    table = fit["table"]
    assert table["theta"] == pytest.approx(0.23**2)
    assert 0.6 <= 2 * table["kappa"] * table["theta"] / table["xi"] ** 2 < 0.601
    assert (fit["data"]["weights"], fit["data"]["rates"], fit["warnings"]) == ("long_term", "hull_white", [])


def test_long_term_weights_agree_with_the_long_central_spx_quotes(
    shared_data,
):
    with pytest.warns(TailcubeWarning, match=r"for 44% of the time, and for 7[3-6]% as simulated"):
        default = calibrate_surface(shared_data / SURFACE).model
    assert default.xi == pytest.approx(2.66, abs=0.005)
    weighted = calibrate_surface(shared_data / SURFACE, weights="long_term").model
    central = calibrate_surface(shared_data / SURFACE, min_maturity=1, moneyness=(0.7, 1.3)).model

    def put(equity):
        fund = {"kind": "target_vol", "target": 0.1, "window": 0.25, "initial_vol": 0.2}
        terms = {"option": "put", "strike": 1, "maturity": 10, "count": 10_000, "steps_per_year": 12}
        return price_contract(FundOption(**terms, fund=fund, rates=ConstantRate(rate=0.03), equity=equity))

    with pytest.warns(TailcubeWarning, match="equity: the Feller condition"):
        dear = put(default)
    ours, expected = put(weighted), put(central)
    assert abs(ours["value"] - expected["value"]) < 4 * expected["std_error"]
    assert dear["value"] > expected["value"] + 8 * dear["std_error"]
