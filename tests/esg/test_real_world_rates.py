"""Term premiums and long-run rates, and the warning of a real-world set that has neither."""

import numpy as np
import pytest

from esg import TailcubeWarning, generate
from esg.estimate import mean_and_error
from esg.models.rate_drift import implausible_drift
from esg.scenarios.cube import InMemory
from esg.simulation.simulate import Simulated
from esg.validation import validate
from tests.esg.markets import BLACK_SCHOLES, CURVE, G2, HULL_WHITE_BY_TIME, VASICEK, scenario_set

ASSETS = {
    "index": BLACK_SCHOLES | {"risk_premium": 0.04, "rate_correlation": 0.4},
    "bonds": {"model": "bond_fund", "maturity": 7},
}
HULL_WHITE = {"model": "hull_white", "speed": 0.01, "vol": 0.011, "curve": CURVE}


def real_world(rates, **keys):
    return scenario_set(ASSETS, rates, measure="real_world", **keys)


def failures(source):
    checks = validate(source, 1).to_dataframe().rename(columns=lambda name: name.removeprefix("check_"))
    return set(checks.query("verdict == 'fail'").subject)


@pytest.mark.parametrize("rates", [HULL_WHITE, HULL_WHITE_BY_TIME, G2])
@pytest.mark.parametrize("key", ["term_premium", "long_run_rate"])
def test_the_mean_short_rate_goes_where_it_is_told(rates, key):
    model = real_world(rates | {key: 0.01}, count=2, years=60, antithetic=True)
    mean = generate(model).short_rate.mean("scenario")
    forward = model.rates.curve.forward
    assert mean[0] == pytest.approx(forward(0))
    assert mean[-1] == pytest.approx(0.01 if key == "long_run_rate" else forward(60) - 0.01, abs=1e-6)


def test_without_a_premium_the_mean_short_rate_follows_the_forward_rates():
    model = real_world(G2 | {"term_premium": 0}, count=2, years=40, antithetic=True)
    paths = Simulated(model).paths(range(2))
    assert paths.short_rate.mean(axis=1) == pytest.approx(model.rates.curve.forward(model.times))
    assert np.log(paths.discount).mean(axis=1) == pytest.approx(np.log(model.rates.discount(model.times)))


def test_a_long_run_rate_is_vasiceks_real_world_mean_and_bonds_earn_the_market_price_of_risk():
    """A bond's expected excess return is speed·(mean − long_run_rate)·B(tenor) (Vasicek 1977)."""
    model = real_world(VASICEK | {"long_run_rate": 0.01}, count=10_000, antithetic=True)
    cube, same_law = generate(model), generate(model.replace(rates=VASICEK | {"mean": 0.01}))
    for name in ("short_rate", "discount"):
        np.testing.assert_allclose(cube[name], same_law[name], atol=1e-14)
    over_cash = (cube.equity.sel(asset="bonds") * cube.discount)[:, -1].values
    mean, error = mean_and_error(over_cash, model.batch)
    assert mean == pytest.approx(np.exp(5 * 0.02 * -np.expm1(-0.3 * (7 - 1 / 24))), abs=4 * error)


def test_a_bond_fund_holds_the_bond_that_the_curves_price():
    paths = Simulated(real_world(G2 | {"term_premium": 0.015})).paths(range(5))
    returns = paths.curves.prices(slice(1, None), 7 - 1 / 12) / paths.curves.prices(slice(-1), 7)
    assert paths.equity[1, 1:] / paths.equity[1, :-1] == pytest.approx(returns)
    assert paths.curves.prices(0, 7) == pytest.approx(paths.model.rates.curve.discount(7))


def test_a_risk_neutral_set_ignores_the_premium():
    plain, given = (
        generate(scenario_set(ASSETS, G2 | keys, count=4)) for keys in ({}, {"term_premium": 0.02})
    )
    assert plain.equals(given)


@pytest.mark.parametrize("rates", [G2, HULL_WHITE_BY_TIME])
def test_validation_passes_a_set_and_fails_it_under_other_terms(rates):
    assert not failures(Simulated(scenario_set(ASSETS, rates, count=4000, years=10)))
    model = real_world(rates | {"term_premium": 0.015}, count=4000, years=10)
    cube = generate(model)
    assert not failures(InMemory(cube))
    uncorrelated = ASSETS | {"index": ASSETS["index"] | {"rate_correlation": 0.3}}
    claimed = model.replace(rates=rates, equity=uncorrelated).model_dump_json()
    wrong = {"average short rate: mean", "bonds: mean growth over cash", "index and short rate"}
    assert wrong <= failures(InMemory(cube.assign_attrs(parameters=claimed)))


def test_a_drift_that_nobody_chose_is_warned_of():
    with pytest.warns(TailcubeWarning, match=r"drifts from 2\.0% to 12\.2% in 50 years.*long_run_rate"):
        generate(real_world(HULL_WHITE, count=2, years=50))
    assert "to 15.0%" in implausible_drift(real_world(VASICEK | {"mean": 0.15}, years=50))
    for rates in (VASICEK, HULL_WHITE | {"term_premium": 0}, HULL_WHITE | {"long_run_rate": 0.035}):
        assert implausible_drift(real_world(rates, years=50)) is None
    assert implausible_drift(real_world(HULL_WHITE, years=5)) is None
    assert implausible_drift(scenario_set(ASSETS, HULL_WHITE, years=50)) is None
