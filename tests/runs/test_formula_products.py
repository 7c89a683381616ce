"""A user's product through the commands, and the refusal of each kind of mistake."""

import json
import textwrap

import openpyxl
import pytest
import xarray as xr

from tests.reports.reading import tables
from tests.runs.command import tailcube
from tests.runs.small_run import edit, write_run

RUN = """
[scenarios.pricing]
measure = "risk_neutral"
count = 128
rates = { model = "vasicek", initial = 0.02, mean = 0.03, speed = 0.3, vol = 0.01 }
equity.stocks = { model = "black_scholes", vol = 0.2 }
[funds.all]
kind = "fixed_mix"
weight = 1
[products.own]
kind = "formula"
formula = "products.py:Own"
withdrawal_rate = 0.15
ends_at_maturity = true
guarantee_fee = 0.01
[policies]
file = "policies.csv"
defaults = { fund = "all", product = "own", sex = "F", term = 6 }
"""
POLICIES = "policy_id,age,account_value,bonus,Loyalty Years\nA,60,1000,,2\nB,70,2000,0.02,4\n"
HEAD = """import math
import numpy as np
from liabilities import Gmwb
class Own(Gmwb):
    bonus: float = 0.01
"""
STICKY = """
def start(self, s, policy):
    super().start(s, policy)
    s.bonus_months = 12 * policy.loyal
def update_bases(self, s, m):
    super().update_bases(s, m)
    if m.anniversary and m.duration <= s.bonus_months:
        m.pay("claims", s.lives * self.bonus * s.account)
        s.account *= 1 + self.bonus
def lapse_rate(self, s, m):
    return 0.01 / (1 + np.exp(4 * (1 - s.account / s.benefit_base)))
"""
ANALYSES = """columns = { loyal = "Loyalty Years" }
[scenarios.real]
extends = "pricing"
measure = "real_world"
equity.stocks.drift = 0.06
[stresses]
lapses = { lapse_multiplier = 2 }
terms = { products.own.bonus = 0.03 }
[solvency]
[reserves]
"""


def write(folder, methods, more=""):
    (folder / "products.py").write_text(HEAD + textwrap.indent(methods.strip("\n"), "    ") + "\n")
    return write_run(folder, RUN + more, POLICIES)


def test_a_users_product_works_in_every_command(tmp_path):
    run, out = write(tmp_path, STICKY, ANALYSES), tmp_path / "out"
    assert {"bonus", "Loyalty Years"} <= set(tailcube("check", run, "--json").json["columns"]["read"])
    for command in (["run"], ["solve"], ["greeks"], ["hedge"], ["trace", "--policy", "A", "--scenario", 1]):
        outcome = tailcube(command[0], run, *command[1:], *(["-o", out] if command != ["solve"] else []))
        assert outcome.code == 0, outcome.err
    first = xr.load_dataset(out / "results/pricing.nc")
    assert "products.py" in [file["path"] for file in json.loads(first.input_files)]

    edit(tmp_path / "products.py", "0.01 / (1", "0.02 / (1")
    assert tailcube("run", run, "-o", tmp_path / "new").code == 0
    second = xr.load_dataset(tmp_path / "new/results/pricing.nc")
    assert second.book_hash != first.book_hash and second.pv_fees.sum() < first.pv_fees.sum()
    assert tailcube("compare", out, tmp_path / "new", "-o", tmp_path / "changes.xlsx").code == 0


@pytest.mark.parametrize("file", ["costs.py", "cost.txt"])
def test_an_edit_to_what_the_formulas_read_changes_the_results_and_their_hash(file, tmp_path):
    run = write(tmp_path, in_step("from costs import COST; m.pay('expenses', COST)"))
    (tmp_path / "cost.txt").write_text("1")
    (tmp_path / "costs.py").write_text(
        "from pathlib import Path\nCOST = 1 * float(Path(__file__).with_name('cost.txt').read_text())"
    )

    def results():
        assert tailcube("project", run, "-o", tmp_path / "out", "--no-cubes").code == 0
        return xr.load_dataset(tmp_path / "out/results/pricing.nc")

    before = results()
    assert "costs.py" in [each["path"] for each in json.loads(before.input_files)]
    edit(tmp_path / file, "1", "2")
    after = results()
    assert after.book_hash != before.book_hash
    assert after.pv_expenses.sum().item() == pytest.approx(2 * before.pv_expenses.sum().item())


def test_the_workbook_splits_claims_by_rider_and_benefits_by_cause(tmp_path):
    assert tailcube("run", write(tmp_path, STICKY, ANALYSES.partition("\n")[0]), "-o", tmp_path).code == 0
    stored = xr.load_dataset(tmp_path / "results/pricing.nc").sum("product").mean("scenario")
    present, yearly = tables(openpyxl.load_workbook(tmp_path / "report.xlsx")["Riders and benefits"])
    means = present.set_index(["Cash flow", "Part"])["pricing (risk-neutral)/Mean"]
    assert list(means["Claims"].index) == ["Withdrawal", "Other", "Total"]
    assert means["Claims", "Total"] == pytest.approx(stored.pv_claims.item())
    assert means["Benefits", "Deaths"] == pytest.approx(
        stored.pv_benefits_by_cause.sel(cause="deaths").item()
    )
    assert yearly.filter(like="Benefits/").sum(axis=1).tolist() == pytest.approx(stored.mean_benefits.values)


def test_results_are_the_same_on_workers(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("liabilities.engine.tasks._LEAST_WORK", 5000)
    run = write(tmp_path, STICKY, ANALYSES.partition("\n")[0])
    for name, flags in {"one": ("--threads", 1), "workers": ("--workers", 2)}.items():
        assert tailcube("run", run, "-o", tmp_path / name, *flags).code == 0
    xr.testing.assert_equal(
        *(xr.load_dataset(tmp_path / name / "results/pricing.nc") for name in ("one", "workers"))
    )


def in_step(line, step="update_bases"):
    return f"def {step}(self, s, m):\n    {line}"


MISTAKES = {
    "misspelt state": (in_step("s.account = s.acount"), 7, "did you mean 'account'"),
    "misspelt assignment": (in_step("s.acount = 1"), 7, "only `start` adds to it; did you mean 'account'"),
    "misspelt month": (in_step("s.account *= m.grwth"), 7, "did you mean 'growth'"),
    "misspelt term": (in_step("s.account *= self.bonsu"), 7, "did you mean 'bonus'"),
    "misspelt flow": (in_step("m.pay('claim', 0)"), 7, "did you mean 'claims'"),
    "misspelt variable": (in_step("s.account = acount"), 7, "NameError"),
    "misspelt step": (in_step("pass", "update_base"), 6, "did you mean 'update_bases'"),
    "missing column": (in_step("s.benefit_base *= m.policy.tier"), 7, "no column 'tier'"),
    "missing index": (in_step("s.benefit_base *= m.index_growth('stock')"), 7, "did you mean 'stocks'"),
    "random if": (in_step("if m.anniversary and s.account > 5: s.benefit_base = 5"), 7, "np.where"),
    "random max": (in_step("s.benefit_base = max(s.account, s.benefit_base)"), 7, "np.maximum"),
    "random while": (in_step("while s.account > 5: s.account /= 2"), 7, "np.where"),
    "random tenor": (in_step("s.benefit_base *= m.zero_rate(s.account)"), 7, "same on every path"),
    "unsupported function": (in_step("s.benefit_base = np.sin(s.account)"), 7, "sin is not supported"),
    "math module": (in_step("s.benefit_base = math.exp(s.account)"), 7, "the math module"),
    "array": (in_step("s.benefit_base = np.ones(3)"), 7, "expected one number"),
    "changed term": (in_step("self.bonus = 1"), 7, "a term cannot be changed"),
    "NaN": (in_step("s.benefit_base = np.maximum(np.log(s.account - 900), 1)"), 7, "is NaN in month"),
    "infinity": (in_step("m.pay('expenses', 1 / (m.duration - 3))"), 7, "is infinite in month 3"),
    "vanishing money": (in_step("s.account *= 0.99"), 6, "in update_bases: the money check fails"),
    "vanishing lives": (in_step("s.lives *= 0.99", "pay_deaths"), 6, "in pay_deaths: the money check fails"),
    "overdrawn account": (
        in_step("s.account -= 400; m.pay('charges', 400 * s.lives)"),
        6,
        "in update_bases: the account is below 0",
    ),
    "money at the start": ("def start(self, s, p):\n    super().start(s, p)\n    s.account += 1", 6, "money"),
    "no lapse rate": (in_step("pass", "lapse_rate"), 6, "must return"),
    "lapses in per cent": (in_step("return 5", "lapse_rate"), 6, "from 0 to 1"),
    "negative lapses": (in_step("return -0.01", "lapse_rate"), 6, "from 0 to 1"),
    "random numbers": (in_step("s.benefit_base += np.random.normal()"), 7, "cannot draw random numbers"),
    "dict by year": (in_step("s.benefit_base *= {1: 2}[m.policy_year]"), 7, "a dict or a set"),
    "start without super": ("def start(self, s, p):\n    s.extra = 1", 6, "super().start"),
    "wrong arguments": ("def pay_deaths(self, s):\n    pass", 6, "TypeError"),
    "syntax": ("def pay_deaths(self, s, m)\n    pass", 6, "expected ':'"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_is_refused_with_its_line_and_cause(mistake, tmp_path):
    methods, line, cause = MISTAKES[mistake]
    outcome = tailcube("check", write(tmp_path, methods))
    message = " ".join(outcome.err.split())
    assert outcome.code == 2 and f"products.py, line {line}" in message and cause in message, message
