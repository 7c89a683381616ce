from functools import partial

import numpy as np
import pytest
from scipy.stats import binom, norm

from esg.models.scenario_set import ScenarioSet
from esg.scenarios.cube import InMemory, generate
from esg.simulation.monte_carlo import sample
from esg.simulation.simulate import Simulated
from esg.validation import judge, observe, validate
from esg.validation.verdict import FALSE_ALARM_RATE

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

CONSTANT = {"model": "constant", "rate": 0.02}
VASICEK = {"model": "vasicek", "initial": 0.02, "mean": 0.03, "speed": 0.05, "vol": 0.01}
LOGNORMAL = {"model": "black_scholes", "vol": 0.2, "drift": 0.07}
HESTON = {"model": "heston", "v0": 0.04, "theta": 0.04, "kappa": 0.5, "xi": 0.3, "rho": -0.7, "drift": 0.08}
JUMPS = {"jump_intensity": 0.45, "jump_mean": -0.1, "jump_vol": 0.15}
SVJD = HESTON | JUMPS | {"model": "svjd"}
EVERY_MODEL = {
    "bonds": {"model": "bond_fund", "maturity": 7},
    "svjd": SVJD | {"spot": 4000},
    "heston": HESTON | {"rate_correlation": 0.3},
    "schedule": LOGNORMAL | {"vol": {"times": [0.3, 9], "vols": [0.3, 0.1]}, "rate_correlation": -0.2},
    "local": {"model": "local_vol", "vol": {"levels": [0.5, 2], "vols": [[0.3, 0.1]]}, "risk_premium": 0.03},
    "kou": {"model": "kou", "vol": 0.1, "risk_premium": 0.0}
    | {"jump_intensity": 1, "up_probability": 0.3, "up_rate": 12, "down_rate": 6},
}


def scenario_set(equity, rates=VASICEK, **keys):
    assets = {"index": equity} if "model" in equity else equity
    defaults = {"measure": "risk_neutral", "count": 20_000, "years": 10}
    return ScenarioSet(**defaults | keys, rates=rates, equity=assets)


def checks(source):
    return validate(source, 1).to_dataframe().rename(columns=lambda name: name.removeprefix("check_"))


def failures(source):
    rows = checks(source).query("verdict == 'fail'")
    return set(rows.test + " " + rows.subject)


def foreign(cube, measure="risk_neutral"):
    return InMemory(cube[["equity", "discount"]].drop_attrs().assign_attrs(measure=measure))


def claiming(made, stated):
    """The paths of one model under the name of another."""
    return InMemory(generate(made, 1).assign_attrs(parameters=stated.model_dump_json(exclude_none=True)))


@pytest.mark.parametrize("measure", ["risk_neutral", "real_world"])
def test_an_honest_set_of_every_model_passes(measure):
    correlation = 0.5 + 0.5 * np.eye(5)
    rows = checks(Simulated(scenario_set(EVERY_MODEL, measure=measure, correlation=correlation.tolist())))
    tests = {"bond", "correlation", "moment", "duplicates", "consistency"} | (
        {"martingale", "implied_vol"} if measure == "risk_neutral" else set()
    )
    assert set(rows.query("verdict == 'pass'").test) == tests
    assert "fail" not in set(rows.verdict)
    diluted = rows.set_index("subject").loc["svjd and kou"]
    assert (diluted.expected + diluted.tolerance < 0.3).all()


@pytest.mark.parametrize(
    ("equity", "keys"),
    [
        (LOGNORMAL, {"years": 65, "count": 300}),
        (LOGNORMAL, {"years": 65, "count": 256, "sobol": True}),
        (SVJD, {"years": 30, "count": 300, "antithetic": True}),
        (SVJD, {"years": 5, "count": 100, "measure": "real_world"}),
    ],
    ids=["65_years", "sobol", "antithetic", "real_world"],
)
def test_false_alarms_are_no_more_frequent_than_stated(equity, keys):
    """The rate of 20% shows that it is shared out rightly, which so few seeds could not show at 0.1%."""
    seeds, alarms = 80, dict.fromkeys([FALSE_ALARM_RATE, 0.2], 0)
    for seed in range(seeds):
        source = Simulated(scenario_set(equity, seed=seed, **keys))
        observed = sample(source, partial(observe, source), 1)
        for rate in alarms:
            alarms[rate] += "fail" in judge(source, observed, rate).check_verdict.values
    for rate, count in alarms.items():
        assert count <= binom.ppf(0.99, seeds, rate)


def test_a_skewed_foreign_set_passes_where_a_t_test_would_not():
    cube = generate(scenario_set(LOGNORMAL | {"vol": 0.35}, CONSTANT, years=65, count=6000), 1)
    parts = [checks(foreign(cube.isel(scenario=slice(i, i + 200)))) for i in range(0, 6000, 200)]
    assert any((abs(rows.observed - rows.expected) > 4 * rows.std_error).any() for rows in parts)
    assert not any("fail" in set(rows.verdict) for rows in parts)


@pytest.mark.parametrize(
    "equity",
    [
        HESTON | {"xi": 1, "rho": -0.9},
        HESTON | {"xi": 2, "kappa": 2},
        HESTON | {"xi": 1, "rho": 0.5},
        HESTON | {"v0": 0.2, "theta": 0.02, "kappa": 20, "xi": 1, "rho": -0.9},
        HESTON | {"v0": 0.04, "theta": 0.09, "kappa": 12, "xi": 0.01, "rho": -0.9},
    ],
)
@pytest.mark.parametrize(("years", "count"), [(1 / 12, 200_000), (3, 30_000)])
def test_the_bias_of_monthly_steps_does_not_fail_a_hard_heston_case(equity, years, count):
    pair = {"equity": {"a": equity, "b": equity}, "correlation": [[1, 0.8], [0.8, 1]]}
    assert not failures(Simulated(scenario_set(**pair, years=years, count=count)))


@pytest.mark.parametrize(("equity", "years"), [(LOGNORMAL, 10), (SVJD, 10), (SVJD, 30)])
@pytest.mark.parametrize("leak", [0.004, -0.004])
def test_a_leak_of_40_basis_points_fails_at_20000_scenarios(equity, years, leak):
    cube = generate(scenario_set(equity, years=years), 1)
    cube["equity"] = cube.equity * np.exp(-leak * cube.time)
    for source in InMemory(cube), foreign(cube):
        assert failures(source) >= {"martingale index", "moment index: mean return over cash"}


def test_a_real_world_set_labelled_risk_neutral_fails():
    cube = generate(scenario_set(SVJD, measure="real_world", count=500), 1)
    assert "martingale index" in failures(InMemory(cube.assign_attrs(measure="risk_neutral")))


@pytest.mark.parametrize(
    ("made", "stated", "failure"),
    [
        ({"equity": LOGNORMAL | {"vol": 0.22}}, {}, "implied_vol index"),
        ({"equity": LOGNORMAL | {"vol": 0.203}}, {}, "moment index: realised volatility"),
        ({"equity": HESTON | {"rho": 0}}, {"equity": HESTON}, "implied_vol index"),
        ({"equity": LOGNORMAL | {"rate_correlation": 0.03}}, {}, "correlation index and short rate"),
        ({"rates": VASICEK | {"mean": 0.04}}, {}, "bond zero-coupon bond"),
        ({"rates": VASICEK | {"vol": 0.011}}, {}, "moment average short rate: deviation"),
        (
            {"equity": {"a": SVJD, "b": SVJD}, "correlation": [[1, 0.55], [0.55, 1]]},
            {"equity": {"a": SVJD, "b": SVJD}, "correlation": [[1, 0.6], [0.6, 1]]},
            "correlation a and b",
        ),
        (
            {"equity": LOGNORMAL | {"drift": 0.06}, "measure": "real_world"},
            {"measure": "real_world"},
            "moment index: mean growth",
        ),
    ],
)
def test_a_set_that_does_not_follow_its_stated_model_fails(made, stated, failure):
    both = (scenario_set(**{"equity": LOGNORMAL, "years": 5} | keys) for keys in (made, stated))
    assert failure in failures(claiming(*both))


def test_a_set_rescaled_to_be_a_martingale_passes():
    cube = generate(scenario_set(LOGNORMAL, CONSTANT, years=65, count=500), 1)
    cube["equity"] = cube.equity / (cube.equity * cube.discount).mean("scenario")
    rows = checks(foreign(cube))
    assert "fail" not in set(rows.verdict)
    assert rows.note.str.contains("rescaled").any()


def test_real_world_figures_match_the_lognormal_law():
    rows = checks(Simulated(scenario_set(LOGNORMAL, CONSTANT, measure="real_world", years=20)))
    points = rows.query("test == 'wealth_factor'")
    z, spread = norm.ppf(points.level), 0.2 * np.sqrt(points.time)
    exact = np.exp(0.05 * points.time + spread * z)
    error = exact * spread * np.sqrt(points.level * (1 - points.level) / 20_000) / norm.pdf(z)
    assert len(points) == 22
    assert (abs(points.observed - exact) < 4 * error).all()
    np.testing.assert_allclose(points.std_error, error, rtol=0.25)
    assert set(points.verdict) == {"info"}
    notes = points.set_index(["time", "level"]).note
    assert (notes[1, 0.025], notes[20, 0.9]) == ("C-3 point met", "C-3 point missed")

    moments = rows[rows.subject.str.contains("yearly log returns")]
    assert (abs(moments.observed - [0.05, 0.2, 0, 3]) < 4 * moments.std_error).all()
    exact_errors = np.sqrt(np.array([0.04, 0.02, 6, 24]) / 400_000)
    their_own_errors = np.array([0.005, 0.005, 0.013, 0.03])  # as shares; high moments are noisy
    assert (abs(moments.std_error / exact_errors - 1) < 4 * their_own_errors).all()


@pytest.mark.parametrize("measure", ["risk_neutral", "real_world"])
@pytest.mark.parametrize(
    "keys",
    [
        {"count": 1},
        {"count": 2, "antithetic": True},
        {"count": 7, "sobol": True},
        {"years": 0.05},
        {"years": 1.3, "steps_per_year": 252, "precision": "float32"},
        {"rates": CONSTANT, "precision": "float32"},
        {"equity": LOGNORMAL | {"vol": 0}, "rates": CONSTANT, "precision": "float32", "years": 100},
        {"equity": LOGNORMAL | {"vol": 0}, "rates": VASICEK | {"vol": 1e-7}, "precision": "float32"},
        {"equity": HESTON | {"v0": 0, "theta": 0}},
        {"equity": HESTON | {"v0": 0, "kappa": 0.1, "xi": 0}, "years": 0.25},
        {"equity": {"bonds": EVERY_MODEL["bonds"]}},
        {"equity": LOGNORMAL | JUMPS | {"model": "merton", "vol": 0, "jump_intensity": 0.01}},
        {"equity": EVERY_MODEL["kou"] | {"up_rate": 2}},
        {"equity": LOGNORMAL | {"vol": 3}, "years": 60, "precision": "float32"},
        {"equity": {"a": LOGNORMAL, "b": LOGNORMAL}, "correlation": [[1, 1], [1, 1]]},
    ],
    ids=range(15),
)
def test_a_degenerate_set_passes(keys, measure):
    model = scenario_set(**{"equity": EVERY_MODEL, "count": 200, "years": 3} | keys, measure=measure)
    cube = generate(model, 1)
    sources = [InMemory(cube), InMemory(cube[["equity", "discount"]])]
    for source in sources if "Merton" in repr(model) else [*sources, foreign(cube, measure)]:
        assert not failures(source)


def test_a_leak_without_volatility_fails_on_few_scenarios():
    cube = generate(scenario_set(LOGNORMAL | {"vol": 0}, CONSTANT, count=50, years=1))
    assert failures(foreign(cube.assign(equity=cube.equity * np.exp(-0.0001 * cube.time))))


def test_observations_are_few_and_do_not_depend_on_the_chunks():
    source = Simulated(scenario_set(EVERY_MODEL, count=10, years=65))
    whole = observe(source, source.paths(range(10)))
    parts = [observe(source, source.paths(part)) for part in (range(3), range(3, 10))]
    np.testing.assert_allclose(np.concatenate(parts, axis=-1), whole, rtol=1e-12, atol=1e-15)
    assert len(whole) < len(source.times) * len(EVERY_MODEL) / 4
