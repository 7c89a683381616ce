import math

import numpy as np
import openpyxl
import pytest

from esg.core.errors import InputError, TailcubeWarning
from liabilities.capital.standard_formula import SolvencyCorrelations, StandardFormula, charges
from reports.excel.workbook import write_workbook
from reports.sheets.solvency import sheets
from reports.stored.results import open_results
from tests.reports.reading import assert_tidy, tables, text
from tests.runs.risk_runs import PUT, assert_near, market, projected, put

SHOCKS = ("equity_type_1", "equity_type_2", "interest_up", "interest_down", "mortality", "longevity")
SHOCKS += ("expense", "lapse_up", "lapse_down", "mass_lapse", "catastrophe")
LIVES = """
[products.cover]
kind = "endowment"
[mortality]
a = {force}
b = 1e-30
c = 0.001
[solvency]
"""


def losses(folder, columns, rows, q=0.1):
    """One endowment for each row, with no interest, no volatility and the same death rate at all ages."""
    run = market(rate=0, vol=0) + LIVES.format(force=-math.log1p(-q))
    policies = "".join(f"{i},cover,M,50,{row}\n" for i, row in enumerate(rows))
    found = projected(folder, "solvency", run, f"policy_id,product,sex,age,{columns}\n{policies}")
    return found.loss.sel(line="cover").to_series(), found.touched.to_series()


def test_a_put_has_black_scholes_values_and_charges(tmp_path):
    run = market() + PUT + "maturity_guarantee = 1.3\n[solvency]\nsymmetric_adjustment = 0.02"
    found, value = projected(tmp_path, "solvency", run).sel(line="put"), put(strike=130)
    intrinsic = 130 * math.exp(-0.15) - 100
    assert float(found.certainty_equivalent) == pytest.approx(100 + intrinsic)
    assert_near(found, "best_estimate", 100 + value)
    assert_near(found, "time_value", value - intrinsic)
    up, down = (put(rate=math.log1p(math.expm1(0.03) * by), strike=130) - value for by in (1.55, 0.54))
    equity = put(59, strike=130) - value
    for shock, expected in (("equity_type_1", equity), ("interest_up", up), ("interest_down", down)):
        assert_near(found.sel(shock=shock), "loss", expected)
    assert_near(found.sel(risk="total"), "charge", math.sqrt(equity**2 + down**2 + equity * down))

    with open_results([tmp_path / "results" / "pricing.nc"]) as sets:
        write_workbook(tmp_path / "solvency.xlsx", sheets(sets))
    workbook = openpyxl.load_workbook(tmp_path / "solvency.xlsx")
    assert_tidy(workbook, tmp_path / "solvency.xlsx")
    assert "no compliance is claimed" in text(workbook["Solvency"])
    assert "No own assets were given" in text(workbook["Solvency"])
    assert list(tables(workbook["Solvency"])[2]["put/Charge"]) == pytest.approx(found.charge.values)


def test_death_shocks_touch_only_the_policies_whose_provisions_they_raise(tmp_path):
    """Beyond its account, the first is owed 100 on death within two years, and the second 50 on survival."""
    loss, touched = losses(tmp_path, "term,death_guarantee,maturity_guarantee", ["2,2,0", "2,0,1.5"])
    assert loss["mortality"] == pytest.approx(100 * (0.9**2 - 0.885**2))
    assert loss["longevity"] == pytest.approx(50 * (0.92**2 - 0.9**2))
    assert loss["catastrophe"] == pytest.approx(0.0015 * 100 * 0.9**2)
    assert list(touched[["mortality", "longevity", "catastrophe", "mass_lapse"]]) == [1, 1, 1, 0]


def test_lapse_and_expense_shocks_by_hand(tmp_path):
    """Nobody dies. Lapses fall after each month's charges, and not in the month of maturity."""
    columns = "term,lapse,maturity_guarantee,me_fee,surrender_charge,expense"
    rows = ["1,0.6,1.5,0,0,0", "1,0.2,0,0.12,0.01,0", "2,0,0,0,0,10"]
    loss, touched = losses(tmp_path, columns, rows, q=1e-14)

    def income(lapse):
        stay = (1 - lapse) ** (1 / 12)
        accounts = 100 * (0.99 * stay) ** np.arange(12)
        return 0.01 * accounts.sum() + 0.01 * (1 - stay) * 0.99 * accounts[:11].sum()

    assert loss["lapse_down"] == pytest.approx(50 * (0.6 ** (11 / 12) - 0.4 ** (11 / 12)))
    assert loss["lapse_up"] == pytest.approx(income(0.2) - income(0.3))
    assert loss["mass_lapse"] == pytest.approx(0.4 * (income(0.2) - 1))
    assert loss["expense"] == pytest.approx(11 * 2.01 - 20)
    assert list(touched[["lapse_down", "lapse_up", "mass_lapse", "expense"]]) == [1, 1, 1, 1]


def test_interest_shocks_follow_articles_166_and_167():
    maturities, annual = np.array([0.5, 10, 55, 100, 5]), np.array([0.02, 0.01, 0.05, 0.06, -0.005])

    def shocked(**keys):
        changes = StandardFormula(**keys).rate_changes(maturities, np.log1p(annual))
        return [np.expm1(np.log1p(annual) + change) for change in changes.values()]

    up, down = shocked()
    assert up == pytest.approx([0.034, 0.02, 0.05 * 1.23, 0.072, 0.005])
    assert down == pytest.approx([0.005, 0.0069, 0.05 * 0.755, 0.048, -0.005])
    assert shocked(interest_down_shift=-0.01)[1] == pytest.approx(annual - 0.01)


@pytest.mark.parametrize(("up", "down", "correlation"), [(30, -20, 0), (-20, 30, 0.5)])
def test_charges_aggregate_by_hand_and_products_add_up(up, down, correlation):
    sizes = dict(zip(SHOCKS, (40, 20, up, down, 5, 12, 3, 8, -2, 10, 1), strict=True))
    by_product = {name: np.array([[size - 7.0], [7.0]]) for name, size in sizes.items()}
    found = {name: part.sum() for name, part in charges(by_product, SolvencyCorrelations()).items()}
    equity = math.sqrt(40**2 + 20**2 + 1.5 * 40 * 20)
    market = math.sqrt(equity**2 + 30**2 + 2 * correlation * equity * 30)
    life = math.sqrt(25 + 144 + 9 + 100 + 1 + 0.5 * (-60 + 15 + 5 + 36 + 120 + 3 + 10) + 30)
    total = math.sqrt(market**2 + life**2 + 0.5 * market * life)
    assert [found[name] for name in ("market", "life", "total")] == pytest.approx([market, life, total])


def test_a_date_past_the_defaults_is_warned_of_and_type_2_falls_further(tmp_path):
    run = market(0, 0) + PUT + "[projection]\nvaluation_date = 2027-01-30\n[solvency]\ntype_2 = ['index']"
    with pytest.warns(TailcubeWarning, match="apply only before 2027-01-30"):
        found = projected(tmp_path, "solvency", run)
    assert found.loss.sel(line="put").values[:2] == pytest.approx([0, 49])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("mass_lapse = 40", "solvency.mass_lapse: .*write 0.4"),
        ("type_2 = ['indx']", "did you mean 'index'"),
        ("interest_down_shift = 0.01", "minus sign"),
        ("correlations = { mortality_expense = 1, longevity_expense = 1 }", "impossible"),
    ],
)
def test_bad_settings_are_refused(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        projected(tmp_path, "solvency", f"{market()}{PUT}[solvency]\n{keys}")
