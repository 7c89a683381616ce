import math

import pytest
from scipy.optimize import brentq

from esg.pricing.black import black_price
from tests.runs.command import tailcube
from tests.runs.small_run import edit, write_run

MARKET = """
[scenarios.pricing]
measure = "risk_neutral"
count = {count}
seed = 1
sobol = true
rates = {{ model = "constant", rate = 0.05 }}
equity.index = {{ model = "black_scholes", vol = 0.2 }}
[funds.equity]
kind = "fixed_mix"
weight = 1
[policies]
file = "policies.csv"
defaults = {{ fund = "equity", account_value = 100 }}
"""


def solved(folder, products, terms, count):
    tables = "".join(f"[products.{name}]\n{keys}\n" for name, keys in products.items())
    rows = "".join(f"{name},{name},{term}\n" for name, term in zip(products, terms, strict=True))
    run_file = write_run(folder, MARKET.format(count=count) + tables, "policy_id,product,term\n" + rows)
    return tailcube("solve", run_file, "-o", folder, "--json").json["pricing"]


def test_static_gmwb_fees_match_quadrature_in_the_setting_of_luo_and_shevchenko(tmp_path):
    recomputed = {4: 17.70e-4, 5: 28.34e-4, 8: 67.01e-4, 10: 95.84e-4}
    keys = 'kind = "gmwb"\nmortality = false\nwithdrawals_per_year = 4\nwithdrawal_rate = '
    fees = solved(
        tmp_path, {f"g{g}": f"{keys}{g / 100}" for g in recomputed}, [100 / g for g in recomputed], 32_768
    )
    for g, continuous in recomputed.items():
        fair = fees[f"g{g}"]
        assert fair["std_error"] < 0.4e-4
        assert abs(fair["guarantee_fee"] + 12 * math.expm1(-continuous / 12)) < 4 * fair["std_error"]


def test_a_put_a_worthless_guarantee_and_one_that_no_fee_covers(tmp_path):
    levels = {"put": 1, "worthless": 0, "too_dear": 1.8}
    products = {name: f'kind = "guaranteed_fund"\nmaturity_guarantee = {g}' for name, g in levels.items()}
    fees = solved(tmp_path, products, [10] * 3, 4096)

    def net_cost(fee):
        kept = (1 - fee / 12) ** 120
        return black_price("put", kept * math.exp(0.5), 1, 0.4, math.exp(-0.5)) - (1 - kept)

    assert fees["put"]["guarantee_fee"] == pytest.approx(
        brentq(net_cost, 0, 0.1), abs=4 * fees["put"]["std_error"]
    )
    assert fees["worthless"] == {"guarantee_fee": 0, "std_error": 0}
    assert fees["too_dear"]["guarantee_fee"] is None
    assert "no fee up to 50%" in fees["too_dear"]["reason"]


def test_a_run_at_the_fair_fee_has_no_net_cost(run_file, tmp_path):
    fees = tailcube("solve", run_file, "-o", tmp_path, "--json").json
    assert list(fees) == ["pricing"]
    edit(run_file, "guarantee_fee = 0.005", f"guarantee_fee = {fees['pricing']['savings']['guarantee_fee']}")
    savings = tailcube("run", run_file, "-o", tmp_path, "--json").json["sets"]["pricing"]["products"][
        "savings"
    ]
    assert abs(savings["net_cost"]) < 1e-6 * savings["guarantee_cost"]
