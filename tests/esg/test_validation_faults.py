"""Sets whose values were edited must fail, and their honest twins must pass."""

import numpy as np
import pytest
import xarray as xr

from esg import TailcubeWarning
from esg.scenarios.cube import InMemory, generate
from tests.esg.test_validation import (
    CONSTANT,
    EVERY_MODEL,
    HESTON,
    LOGNORMAL,
    SVJD,
    VASICEK,
    checks,
    failures,
    foreign,
    scenario_set,
)

CURVE = {"maturities": [1, 10, 30], "rates": [0.02, 0.03, 0.028]}
HULL_WHITE = {"model": "hull_white", "speed": 0.03, "vol": {"times": [2, 12], "vols": [0.012, 0.007]}}
HULL_WHITE |= {"curve": CURVE}
G2 = {"model": "g2", "speeds": [0.77, 0.08], "vols": [0.022, 0.01], "rho": -0.7, "curve": CURVE}
WITH_BONDS = {"index": LOGNORMAL, "gilts": {"model": "bond_fund", "maturity": 7}}
DUPLICATES = "duplicates scenarios that repeat another"


def cube(equity=LOGNORMAL, rates=VASICEK, **keys):
    return generate(scenario_set(equity, rates, **{"count": 1000, "years": 30} | keys), 1).copy(deep=True)


def spliced(honest, other, start, end=np.inf, variables=("equity", "discount")):
    """The honest cube, with the other's returns and state from `start` to `end`."""
    inside = (honest.time > start) & (honest.time <= end)
    result = honest.copy()
    for name in variables:
        if name in ("equity", "discount"):
            steps = [(each[name] / each[name].shift(time=1)).fillna(1) for each in (other, honest)]
            result[name] = xr.where(inside, *steps).cumprod("time")
        else:
            result[name] = xr.where(inside, other[name], honest[name])
    return result


def failing_times(source, subject):
    return set(checks(source).query("verdict == 'fail' and subject == @subject").time)


@pytest.mark.parametrize("measure", ["risk_neutral", "real_world"])
@pytest.mark.parametrize("rates", [HULL_WHITE | {"term_premium": 0.01}, G2 | {"long_run_rate": 0.03}])
def test_an_honest_set_passes_with_or_without_its_state_and_model(rates, measure):
    honest = cube(WITH_BONDS, rates, measure=measure, tenors=[1, 5, 10], antithetic=True, precision="float32")
    assert not failures(InMemory(honest))
    assert not failures(InMemory(honest[["equity", "discount"]]))
    for variables in ["equity", "discount"], ["equity", "discount", "zero_yield", "variance"]:
        external = honest[variables].drop_attrs().assign_attrs(measure=measure, bonds={"gilts": 7})
        assert not failures(InMemory(external))


@pytest.mark.parametrize(("start", "end", "windows"), [(10, 30, {15, 20, 25, 30}), (22, 23, {25})])
@pytest.mark.parametrize("measure", ["risk_neutral", "real_world"])
def test_the_wrong_equity_volatility_fails_in_its_own_windows(start, end, windows, measure):
    wrong = spliced(cube(measure=measure), cube(LOGNORMAL | {"vol": 0.23}, measure=measure), start, end)
    assert failing_times(InMemory(wrong), "index: realised volatility") == windows


@pytest.mark.parametrize("variables", [["equity"], ["equity", "variance"]])
@pytest.mark.parametrize(
    ("honest", "other"),
    [
        (SVJD, SVJD | {"theta": 0.0625}),
        (EVERY_MODEL["local"], EVERY_MODEL["local"] | {"vol": {"levels": [0.5, 2], "vols": [[0.33, 0.11]]}}),
    ],
)
def test_the_wrong_stochastic_or_local_volatility_after_year_10_fails(honest, other, variables):
    wrong = spliced(cube(honest), cube(other), 10, variables=variables)
    assert any("volatility" in failure for failure in failures(InMemory(wrong)))


def test_an_external_set_fails_if_its_returns_are_calmer_than_its_variance():
    wrong = spliced(cube(), cube(LOGNORMAL | {"vol": 0.15}), 10)[["equity", "discount", "variance"]]
    source = InMemory(wrong.drop_attrs().assign_attrs(measure="risk_neutral"))
    assert failing_times(source, "index: realised volatility") == {15, 20, 25, 30}


@pytest.mark.parametrize("kept", [["equity", "discount"], ["equity", "discount", "short_rate"]])
def test_the_wrong_rate_volatility_after_year_12_fails(kept):
    other = HULL_WHITE | {"vol": {"times": [2, 12, 30], "vols": [0.012, 0.007, 0.0075]}}
    wrong = cube(rates=other).assign_attrs(cube(rates=HULL_WHITE, count=1).attrs)[kept]
    assert failing_times(InMemory(wrong), "rate earned by cash: realised volatility") == {15, 20, 25, 30}


def test_the_wrong_second_factor_fails_by_the_long_yield():
    wrong = cube(rates=G2 | {"vols": [0.022, 0.0105]}).assign_attrs(cube(rates=G2, count=1).attrs)
    assert "moment 10-year yield: realised volatility" in failures(InMemory(wrong))


def test_the_wrong_correlation_after_year_10_fails():
    pair = {"a": LOGNORMAL, "b": HESTON}
    honest, other = (cube(pair, correlation=[[1, rho], [rho, 1]]) for rho in (0.3, 0.2))
    wrong = spliced(honest, other, 10, variables=["equity", "variance"])
    assert failing_times(InMemory(wrong), "a and b") == {20, 30}


def test_return_correlation_is_tested_as_it_was_asked_for():
    honest = cube({"a": LOGNORMAL, "b": SVJD}, years=5, return_correlation=[[1, 0.5], [0.5, 1]])
    row = checks(InMemory(honest)).set_index("subject").loc["a and b: monthly returns"]
    assert (row.level, row.expected, row.verdict) == (0.5, 0.5, "pass")
    diluted = cube({"a": LOGNORMAL, "b": SVJD}, years=5, correlation=[[1, 0.5], [0.5, 1]])
    assert "correlation a and b: monthly returns" in failures(InMemory(diluted.assign_attrs(honest.attrs)))


@pytest.mark.parametrize("measure", ["risk_neutral", "real_world"])
@pytest.mark.parametrize("copies", [1, 500])
def test_repeated_scenarios_are_counted_even_if_rounded_and_shuffled(measure, copies):
    order = np.random.default_rng(1).permutation([*range(1000 - copies), *range(copies)])
    wrong = cube(SVJD, measure=measure).isel(scenario=order)
    wrong["equity"][::2] = wrong.equity[::2].astype("float32")
    for source in InMemory(wrong), foreign(wrong, measure):
        row = checks(source).set_index("test").loc["duplicates"]
        assert (row.observed, row.verdict) == (copies, "fail")


@pytest.mark.parametrize("variables", [["equity"], ["discount"]])
@pytest.mark.parametrize("start", [0, 20])
def test_repeats_in_one_series_or_from_a_later_year_fail(variables, start):
    honest = cube()
    repeated = honest.isel(scenario=np.arange(1000) % 990).assign_coords(scenario=honest.scenario)
    assert DUPLICATES in failures(foreign(spliced(honest, repeated, start, variables=variables)))


@pytest.mark.parametrize(
    ("equity", "keys"),
    [
        (LOGNORMAL, {"antithetic": True}),
        (LOGNORMAL, {"sobol": True, "count": 1024}),
        (HESTON | {"xi": 3, "kappa": 0.3}, {}),
        ({"model": "merton", "vol": 0, "jump_intensity": 0.1, "jump_mean": -0.2, "jump_vol": 0}, {}),
    ],
)
@pytest.mark.parametrize("rates", [CONSTANT, HULL_WHITE, HULL_WHITE | {"vol": 0}])
@pytest.mark.filterwarnings("ignore::esg.TailcubeWarning")
def test_mirrored_and_motionless_paths_are_not_duplicates(equity, keys, rates):
    honest = cube(equity, rates, years=5, **keys).drop_vars("batch", errors="ignore")
    assert DUPLICATES not in failures(InMemory(honest)) | failures(foreign(honest))


@pytest.mark.parametrize("start", [0, 10])
@pytest.mark.parametrize("rates", [VASICEK, G2])
def test_a_bond_fund_that_is_really_cash_fails(rates, start):
    honest = cube(WITH_BONDS, rates, count=200, tenors=[1, 5, 10])
    cash = honest.assign(equity=honest.equity.where(honest.asset != "gilts", 1 / honest.discount))
    wrong = spliced(honest, cash, start)
    windows = set(range(start + 5, 31, 5))
    for variables in list(wrong), ["equity", "discount"]:
        assert failing_times(InMemory(wrong[variables]), "gilts: realised volatility") == windows
    for variables in ["equity", "discount"], ["equity", "discount", "zero_yield"]:
        external = wrong[variables].drop_attrs().assign_attrs(measure="risk_neutral", bonds={"gilts": 7})
        assert failing_times(InMemory(external), "gilts: duration implied by its volatility") == windows


def test_a_bond_fund_rightly_earns_cash_where_rates_are_certain():
    honest = cube(WITH_BONDS, HULL_WHITE | {"vol": 0}, count=200)
    external = honest[["equity", "discount"]].drop_attrs()
    assert not failures(InMemory(honest))
    assert not failures(InMemory(external.assign_attrs(measure="risk_neutral", bonds={"gilts": 7})))


def test_a_bond_fund_and_yields_from_other_scenarios_fail():
    honest, other = (cube(WITH_BONDS, count=200, tenors=[5], seed=seed) for seed in (0, 1))
    excess = other.equity * other.discount / honest.discount
    wrong = honest.assign(equity=honest.equity.where(honest.asset != "gilts", excess))
    assert failures(InMemory(wrong)) == {"consistency gilts: return less its bond's"}
    wrong = honest.assign(zero_yield=other.zero_yield)
    assert failures(InMemory(wrong)) == {"consistency yields less the model's"}


@pytest.mark.parametrize(("extra", "fails"), [(0.0, False), (0.08, False), (0.3, True), (-0.4, True)])
def test_a_real_world_set_without_a_model_must_have_a_plausible_return(extra, fails):
    external = cube(measure="real_world", count=200, years=10)[["equity", "discount"]].drop_attrs()
    external["equity"] = external.equity * np.exp(extra * external.time)
    failed = failures(InMemory(external.assign_attrs(measure="real_world")))
    assert list(failed) == ["moment index: mean return over cash"] * fails


@pytest.mark.parametrize("measure", ["risk_neutral", "real_world"])
def test_a_fund_that_only_earns_cash_is_named(measure):
    external = cube(WITH_BONDS, measure=measure, count=100, years=5)[["equity", "discount"]].drop_attrs()
    external.equity.loc[{"asset": "gilts"}] = 1 / external.discount
    notes = checks(InMemory(external.assign_attrs(measure=measure))).note
    assert [note.split(".")[0] for note in notes if "earns cash" in note] == ["gilts only earns cash"]


def test_an_implausible_drift_is_warned_of():
    with pytest.warns(TailcubeWarning, match="equity.index: the expected return over cash is 37% a year"):
        cube(LOGNORMAL | {"drift": 0.4}, {"model": "constant", "rate": 0.03}, measure="real_world", count=2)
