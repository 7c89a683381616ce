"""EIOPA's worked example of the extrapolation and interest shocks that apply from 30 January 2027."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import esg
from liabilities.capital.rules_2027 import Rules2027
from runs.readers.market.curves import CurveFile, read_curve

LIQUID = (*range(1, 14), 15, 20, 25, 30, 40, 50)
PERCENT = (2.176, 2.2621, 2.3795, 2.48, 2.569, 2.651, 2.732, 2.8, 2.8631, 2.927, 2.979, 3.027, 3.0779)
PERCENT += (3.143, 3.233, 3.25, 3.2431, 3.206, 3.131)
QUOTES = {maturity: rate / 100 for maturity, rate in zip(LIQUID, PERCENT, strict=True)}
WEIGHTS = {20: 0.33, 25: 0.12, 30: 0.48, 40: 0.04, 50: 0.03}
EXAMPLE = {"ufr": 0.033, "credit_risk_adjustment": 0.001, "llfr_weights": WEIGHTS}
YEARS = np.array([1.0, 10, 20, 21, 30, 50, 60, 150])


def spot_rates(curve, years=YEARS):
    return -np.log(curve.discount(years)) / years


@pytest.mark.parametrize(
    ("quotes", "sign", "llfr", "printed"),
    [
        ("swap", 0, 0.032248871278304, [2.076, 2.863, 3.209, 3.212, 3.235, 3.260, 3.266, 3.287]),
        ("swap", 1, 0.040470233120777, [5.482, 4.772, 4.891, 4.853, 4.547, 4.144, 4.030, 3.682]),
        ("swap", -1, 0.010122396036132, [-0.288, 1.108, 1.105, 1.106, 1.353, 1.953, 2.144, 2.745]),
        ("spot", 0, 0.031883027974220, [2.076, 2.827, 3.133, 3.138, 3.176, 3.223, 3.235, 3.274]),
        ("spot", 1, 0.040080833262401, [5.482, 4.725, 4.796, 4.761, 4.476, 4.099, 3.993, 3.667]),
        ("spot", -1, 0.009993603597301, [-0.288, 1.086, 1.067, 1.069, 1.325, 1.936, 2.129, 2.739]),
    ],
)
def test_curves_match_eiopas_worked_example(quotes, sign, llfr, printed):
    curve, rules = esg.extrapolate_2027(QUOTES, quotes=quotes, **EXAMPLE), Rules2027()
    up, down = rules.rate_changes(YEARS, spot_rates(curve), curve.extrapolation).values()
    rates = spot_rates(curve) + {0: 0, 1: up, -1: down}[sign]
    assert (100 * np.expm1(rates)).round(3).tolist() == printed
    shock = partial(rules.shock, sign) if sign else None
    assert curve.extrapolation.basic_llfr(shock) == pytest.approx(llfr, abs=1e-15, rel=0)


def test_the_volatility_adjustment_matches_the_example_and_is_not_shocked():
    basic = esg.extrapolate_2027(QUOTES, **EXAMPLE)
    curve = esg.extrapolate_2027(QUOTES, **EXAMPLE, volatility_adjustment=0.0034)
    method = curve.extrapolation
    for sign, llfr in ((1, 0.04120093017484616), (-1, 0.01111370050974669)):
        shocked = method.basic_llfr(partial(Rules2027().shock, sign))
        assert shocked + method.llfr - method.basic_llfr() == pytest.approx(llfr, abs=1e-15, rel=0)
    added = (spot_rates(curve) - spot_rates(basic)) / np.log(1.0034)
    assert added[[0, 2, 4]] == pytest.approx([1, 1, (20 + 0.33 * (1 - np.exp(-1.1)) / 0.11) / 30])


def test_another_curve_is_shocked_at_every_maturity_and_floored():
    years, annual = np.array([0.5, 7, 13.5, 20, 55, 100]), np.array([0.02, -0.01, -0.01, -0.01, 0.03, 0.03])
    changes = Rules2027().rate_changes(years, np.log1p(annual), None)
    up, down = (np.expm1(np.log1p(annual) + change) for change in changes.values())
    assert up[[0, 1, 4, 5]] == pytest.approx([0.0536, -0.0007, 0.03 * 1.20875 + 0.00365, 0.036])
    assert down == pytest.approx([-0.0032, -0.0125, -0.010715, -0.00893, 0.03 * 0.40625 - 0.0009, 0.024])


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(-0.01, 0.06), st.floats(-0.01, 0.01), st.sampled_from([1, 2, 4]))
def test_swaps_are_repriced_up_to_the_first_smoothing_point(level, slope, frequency):
    swaps = {maturity: level + slope * maturity / 30 for maturity in (1, 3, 10, 20, 30)}
    curve = esg.extrapolate_2027(swaps, 0.033, quotes="swap", payments_per_year=frequency)
    for maturity in (1, 3, 10, 20):
        bond = esg.par_bond(maturity, swaps[maturity], frequency)
        assert bond.payments @ curve.discount(bond.times) == pytest.approx(1, abs=1e-10)
    assert curve.discount(199) / curve.discount(200) == pytest.approx(1.033)


def from_file(folder, heading="rate", **keys):
    rows = "".join(f"{maturity},{rate}\n" for maturity, rate in QUOTES.items())
    (folder / "quotes.csv").write_text(f"maturity,{heading}\n{rows}")
    return read_curve(CurveFile(file="quotes.csv", **{"extrapolation": "2027"} | EXAMPLE | keys), folder)


@pytest.mark.parametrize(("quotes", "heading"), [("spot", "rate"), ("swap", "swap_rate")])
def test_a_file_gives_the_functions_curve(tmp_path, quotes, heading):
    keys = {"quotes": quotes, "volatility_adjustment": 0.0034}
    weights = {str(maturity): weight for maturity, weight in WEIGHTS.items()}
    curve = from_file(tmp_path, heading, llfr_weights=weights, **keys)
    assert curve.rates == pytest.approx(esg.extrapolate_2027(QUOTES, **EXAMPLE, **keys).rates)
    assert esg.Curve.model_validate_json(curve.model_dump_json()) == curve


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"llfr_weights": {20: 0.5, 30: 0.4}}, "add up to 0.9"),
        ({"llfr_weights": {20: 0.5, 33: 0.5}}, "needs a quote at 33 years; the nearest is 30"),
        ({"llfr_weights": {15: 1}}, "before first_smoothing_point"),
        ({"first_smoothing_point": 19}, "needs a quote at 19"),
        ({"volatility_adjustment": 34}, "for 34 bp write 0.0034"),
        ({"volatility_adjustment": True}, "as a decimal"),
        ({"last_liquid_point": 20}, "are for Smith-Wilson"),
        ({"liquid_maturities": [14, 20]}, "has 14 years"),
        ({"extrapolation": "smith_wilson"}, 'llfr_weights needs extrapolation = "2027"'),
        ({"payments_per_year": 2}, "does not apply"),
    ],
)
def test_bad_keys_are_refused(tmp_path, keys, cause):
    with pytest.raises(esg.InputError, match=cause):
        from_file(tmp_path, **keys)


def test_the_examples_swaps_give_eiopas_euro_curve(shared_data):
    keys = {"ufr": 0.033, "extrapolation": "2027", "liquid_maturities": LIQUID[:15]}
    published = read_curve(CurveFile(file="eiopa/rfr_20251231.xlsx", country="Euro", **keys), shared_data)
    built = esg.extrapolate_2027(QUOTES, 0.033, quotes="swap", credit_risk_adjustment=0.001)
    assert spot_rates(published) == pytest.approx(spot_rates(built), abs=3e-5)
