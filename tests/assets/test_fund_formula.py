"""Fund rules written in NumPy, against the compiled rules that they copy."""

import json
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import assets
import esg
import liabilities
import runs
from assets.funds.costs import monthly_costs
from assets.funds.prices import unit_prices
from assets.hedging.holdings import holdings
from esg.core.errors import InputError
from esg.scenarios.stressed import Shocked, with_vol_shift
from esg.simulation.simulate import Simulated
from liabilities.outputs.control_variates import martingale_proxy
from runs.config.run_file import read_run_file
from tests.runs.risk_runs import PUT, analysis, market
from tests.runs.small_run import write_run

HESTON = {"model": "heston", "v0": 0.04, "kappa": 1, "theta": 0.04, "xi": 0.5, "rho": -0.5}
MARKET = esg.ScenarioSet(
    measure="risk_neutral",
    count=16,
    years=3,
    rates={"model": "vasicek", "initial": 0.03, "mean": 0.03, "speed": 0.2, "vol": 0.01},
    equity={"a": HESTON, "b": esg.BlackScholes(vol=0.6)},
)
SOURCE = Simulated(MARKET)


class Mix(assets.FormulaFund):
    weights: dict[str, float]

    def allocate(self, s, m):
        return self.weights


class Realised(assets.FormulaFund):
    def allocate(self, s, m):
        past = m.returns(years=0.5)
        variance = ((past**2).sum(axis=0) / m.step_years + (6 - len(past)) * 0.04) / 6
        return np.minimum(1, 0.1 / np.sqrt(variance))


class Instantaneous(assets.FormulaFund):
    def allocate(self, s, m):
        return {"a": np.minimum(1, 0.1 / np.sqrt(m.variance("a")))}


class Protected(assets.FormulaFund):
    def start(self, s):
        s.guarantee = 0.8

    def allocate(self, s, m):
        s.guarantee = np.maximum(s.guarantee, 0.7 * m.price)
        return np.clip(3 * (1 - s.guarantee / m.price), 0, 1)


COPIES = {
    "mix": (Mix(weights={"b": 0.3, "a": -0.2}), assets.FixedMix(weights={"b": 0.3, "a": -0.2})),
    "ruined": (Mix(weights={"b": 6}), assets.FixedMix(weights={"b": 6})),
    "realised": (
        Realised(assets=["a"]),
        assets.TargetVol(asset="a", target=0.1, window=0.5, initial_vol=0.2),
    ),
    "instantaneous": (Instantaneous(), assets.MultiTargetVol(weights={"a": 1}, target=0.1)),
    "cppi": (Protected(assets=["b"]), assets.Cppi(asset="b", multiplier=3, floor=0.8, ratchet=0.7, term=3)),
}


@pytest.mark.parametrize("terms", [{}, {"fee": 0.01, "band": 0.05, "transaction_cost": 0.002}])
@pytest.mark.parametrize("name", COPIES)
def test_a_copy_of_a_built_in_rule_has_its_prices_even_under_a_shock(name, terms):
    copy, built_in = (fund.replace(**terms) for fund in COPIES[name])
    shocked = Shocked(with_vol_shift(SOURCE, ["a"], 0.1), {"a": -0.3}, before=SOURCE)
    for paths in (SOURCE.paths(range(16)), shocked.paths(range(16))):
        assert unit_prices(copy, paths) == pytest.approx(unit_prices(built_in, paths), rel=1e-9, abs=1e-12)
        assert monthly_costs(copy, paths, 36) == pytest.approx(monthly_costs(built_in, paths, 36), abs=1e-9)


def test_a_hedge_sees_the_weights_that_drift_between_rebalancing_dates():
    copy, built_in = (
        holdings(x.replace(rebalances_per_year=2), SOURCE.paths(range(4))) for x in COPIES["mix"]
    )
    assert copy.price == pytest.approx(built_in.price)
    assert copy.weights == pytest.approx(built_in.weights)


def test_the_control_variates_fund_is_neither_short_nor_leveraged():
    weights = holdings(martingale_proxy(Mix(weights={"a": -1, "b": 2})), SOURCE.paths(range(2))).weights
    assert np.all(weights[0] == 0)
    assert weights[1] == pytest.approx(1)


def test_nothing_that_a_rule_can_see_depends_on_the_future():
    class Everything(assets.FormulaFund):
        def allocate(self, s, m):
            seen = m.price + m.held("a") + m.index("a") + m.index("b", 1) + m.returns("b", 9).sum(axis=0)
            return {"a": np.sin(seen + m.variance("a") + m.zero_rate(5)) / 2}

    paths = SOURCE.paths(range(4))
    later = np.where(paths.times > 1, 1.5, 1)[:, None]
    names = ("equity", "variance", "short_rate", "discount")
    other = replace(paths, **{name: getattr(paths, name) * later for name in names})
    first, second = (holdings(Everything(), one).weights[0] for one in (paths, other))
    assert np.array_equal(first[:13], second[:13])
    assert np.all(first[13] != second[13])


def test_a_stress_in_memory_changes_a_formulas_own_term():
    policy = pd.DataFrame([{"policy_id": "A", "product": "p", "fund": "f", "account_value": 100, "term": 3}])
    terms = {"products": {"p": liabilities.GuaranteedFund()}}
    terms["stresses"] = {"more": liabilities.Stress(funds={"f": {"weights": {"a": 0.9}}})}
    cube = esg.generate(MARKET)
    copy, built_in = (liabilities.stress(policy, cube, funds={"f": x}, **terms).change for x in COPIES["mix"])
    assert copy.values == pytest.approx(built_in.values)


RULE = """import numpy as np
from assets import FormulaFund

class Rule(FormulaFund):
    share: float = 1
    def allocate(self, s, m):
        {}
"""
FUND = 'kind = "formula"\nformula = "funds.py:Rule"\nshare = 0.6\ntransaction_cost = 0.01'


def formula_run(folder, line="return self.share", fund=FUND, tables=""):
    folder.mkdir(exist_ok=True)
    (folder / "funds.py").write_text(RULE.format(line))
    run = market(count=128).replace('kind = "fixed_mix"\nweight = 1', fund) + PUT + tables
    return write_run(folder, run, "policy_id,product,term\nA,put,2\n")


def test_a_run_files_formula_gives_the_built_in_results_and_records_its_source(tmp_path):
    tables = "[projection]\ncontrol_variates = true\n[stresses.fee]\nfunds.equity.fee = 0.01\n"
    built_in = FUND.replace('"formula"\nformula = "funds.py:Rule"\nshare', '"fixed_mix"\nweight')
    variants = {"a": {}, "b": {"fund": built_in}, "c": {"line": "return self.share  # edited"}}
    results = {}
    for name, variant in variants.items():
        outputs = runs.run(formula_run(tmp_path / name, tables=tables, **variant), tmp_path / name, threads=1)
        results[name] = xr.load_dataset(outputs.results["pricing"])
    assert results["a"].net_cost.values == pytest.approx(results["b"].net_cost.values)
    changes = [analysis(tmp_path / name, "stresses").change.values for name in "ab"]
    assert changes[0] == pytest.approx(changes[1])
    assert results["a"].book_hash != results["c"].book_hash
    assert "funds.py" in [file["path"] for file in json.loads(results["a"].input_files)]
    assert json.loads(results["a"].parameters)["funds"]["equity"]["share"] == 0.6


def test_another_process_needs_no_file(tmp_path):
    fund = read_run_file(formula_run(tmp_path)).funds["equity"]
    (tmp_path / "funds.py").unlink()
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer).allocate(None, None))"
    done = subprocess.run([sys.executable, "-c", script], input=pickle.dumps(fund), capture_output=True)
    assert done.stdout.strip() == b"0.6", done.stderr


def test_an_option_on_a_formula_fund_is_priced(tmp_path):
    formula_run(tmp_path)
    contract = (
        'kind = "fund_option"\noption = "put"\nstrike = 1\nmaturity = 1\ncount = 64\n'
        'rates = { model = "constant", rate = 0 }\nequity = { model = "black_scholes", vol = 0.2 }\n'
    )
    (tmp_path / "p.toml").write_text(
        f'[price.a]\n{contract}fund = {{ kind = "formula", formula = "funds.py:Rule", share = 0.6 }}\n'
        f'[price.b]\n{contract}fund = {{ kind = "fixed_mix", weight = 0.6 }}\n'
    )
    prices = runs.price(tmp_path / "p.toml", tmp_path)
    assert prices["a"]["value"] == pytest.approx(prices["b"]["value"])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("return self.shar", "line 7: there is no 'shar'; did you mean 'share'"),
        ("return m.prices", "line 7: there is no 'prices'; did you mean 'price'"),
        ("return s.peak", "line 7: there is no 'peak'"),
        ("return 1 if m.price > 1 else 0", "line 7: .*use np.where"),
        ("return m.index(years_ago=-1)", "line 7: a fund cannot look ahead"),
        ("return m.index('indx')", "line 7: .*did you mean 'index'"),
        ("return (1", "line 7: '\\(' was never closed"),
        ("return np.log(m.price - 1.1)", "line 6: .*weight of nan in scenario 1 at time 0"),
        ("return 60", "line 6: .*weight of 60 .* is a decimal"),
        ("return {'bonds': 1}", "line 6: .*'bonds', which it cannot hold"),
        ("return m.returns()", "line 6: .*one number for each scenario"),
        ("pass", "line 6: .*returns nothing"),
        ("return m.index().mean() / 2", "line 6: .*must not mix scenarios"),
    ],
)
def test_a_mistake_is_refused_with_its_file_and_line(tmp_path, line, message):
    with pytest.raises(InputError, match=r"funds\.equity.*funds\.py, " + message):
        runs.check(formula_run(tmp_path, line), tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (":Rule", ":Rul", "has no class 'Rul'; did you mean 'Rule'"),
        (":Rule", "", "must name a Python file and a class"),
        (':Rule"\nshare', ':FormulaFund"\nband', "defines allocate"),
        ("funds.py", "fund.py", "no such file; did you mean 'funds.py'"),
        ("share", "shar", "shar: is not a known key; did you mean 'share'"),
    ],
)
def test_a_mistake_in_the_table_is_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=r"funds\.equity.*" + message):
        runs.check(formula_run(tmp_path, fund=FUND.replace(old, new)), tmp_path)
