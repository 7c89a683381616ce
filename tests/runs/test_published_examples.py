"""The run files behind the manual's verification pages, on fewer scenarios."""

import math
import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from scipy.optimize import brentq
from scipy.special import ndtri
from scipy.stats import qmc

import runs
from esg.pricing.black import black_price
from runs.config.study import read_study
from tests.reports.reading import tables
from tests.runs.small_run import edit

EXAMPLES = Path(__file__).parents[2] / "examples"


def smaller(name, count, folder):
    example = EXAMPLES / name
    text = re.sub(r"count = \d+", f"count = {count}", example.read_text(encoding="utf-8"))
    text = text.replace('file = "', f'file = "{example.parent.as_posix()}/')
    (folder / "run.toml").write_text(text, encoding="utf-8")
    return folder / "run.toml"


def fair_fees(name, count, folder):
    """The fees and their standard errors, in basis points."""
    fees = runs.solve(smaller(f"fair_fees/{name}.toml", count, folder), folder, threads=1)["pricing"]
    return 1e4 * np.transpose([(fair["guarantee_fee"], fair["std_error"]) for fair in fees.values()])


def test_static_gmwb_fees_match_quadrature(tmp_path):
    fees, errors = fair_fees("static", 4096, tmp_path)
    continuous = np.array([17.70, 28.34, 67.01, 95.84])
    assert (abs(fees + 12e4 * np.expm1(-continuous / 12e4)) < 4 * errors).all()


def death_rates(run_file, age, years):
    """A man's rates from 2008, on the run file's basis."""
    year = np.arange(years)
    return read_study(run_file).mortality.male.q(age + year, year, 2008 + year)


def lifetime_net_cost(fee, withdrawal_rate, deaths, growths):
    """Simulate the discounted account in yearly steps. Those who die stop paying the fee in their month."""
    account = 1.0
    alive = 1.0
    total = 0.0
    months = np.arange(12)
    kept = 1 - fee / 12e4
    for year, (q, growth) in enumerate(zip(deaths, growths, strict=False), start=1):
        withdrawal = withdrawal_rate * math.exp(-0.04 * year)
        total -= alive * np.mean(account) * (1 - kept) * np.sum(kept**months * (1 - q) ** (months / 12))
        account = account * growth * kept**12
        alive *= 1 - q
        total += alive * np.mean(np.maximum(withdrawal - account, 0))
        account = np.maximum(account - withdrawal, 0)
    return total


def test_lifetime_fees_match_a_yearly_model_and_are_within_a_fifth_of_holz_kling_and_russ(
    shared_data, tmp_path
):
    fees, errors = fair_fees("holz", 512, tmp_path)
    # The paper leaves the form of the mortality table open, and the choice moves a fee by a fifth.
    assert fees == pytest.approx([3, 12, 43, 117, 105, 11, 80], rel=0.2)
    growths = np.exp(-(0.15**2) / 2 + 0.15 * ndtri(qmc.Sobol(66, seed=0).random(2**16).T))
    level_contracts = [(0.03, 65), (0.04, 65), (0.05, 65), (0.06, 65), (0.05, 55), (0.05, 75)]
    for (rate, age), fee, error in zip(level_contracts, fees[:6], errors[:6], strict=True):
        deaths = death_rates(tmp_path / "run.toml", age, 121 - age)
        assert lifetime_net_cost(fee - 4 * error, rate, deaths, growths) > 0
        assert lifetime_net_cost(fee + 4 * error, rate, deaths, growths) < 0


def roll_up_fee(deaths, *, steps_per_year, paid_after_roll_up):
    """The fair fee of a 6% roll-up death benefit, in basis points. The benefit is a strip of puts."""
    steps = np.arange(1, len(deaths) * steps_per_year + 1)
    years = steps / steps_per_year
    survival = np.cumprod(np.repeat((1 - deaths) ** (1 / steps_per_year), steps_per_year))
    alive = np.concatenate([[1], survival[:-1]])
    bases = 1.06 ** ((steps - 1) // steps_per_year + paid_after_roll_up)

    def net_cost(fee):
        kept = (1 - fee / 12e4) ** (12 / steps_per_year)
        forwards = kept**steps * np.exp(0.04 * years)
        puts = black_price("put", forwards, bases, 0.15**2 * years, np.exp(-0.04 * years))
        return (alive - survival) @ puts - alive @ (kept ** (steps - 1) * (1 - kept))

    return brentq(net_cost, 0, 100)


def test_four_fees_match_bauer_kling_and_russ_and_the_roll_up_matches_its_closed_form(shared_data, tmp_path):
    fees, errors = fair_fees("bauer", 1024, tmp_path)
    assert (abs(fees[:4] - [7, 76, 1, 4]) < 0.5 + 4 * errors[:4]).all()
    deaths = death_rates(tmp_path / "run.toml", 40, 25)
    assert abs(fees[4] - roll_up_fee(deaths, steps_per_year=12, paid_after_roll_up=False)) < 4 * errors[4]


@pytest.mark.parametrize(("fade", "recomputed"), [("[10, 15]", 13.1), ("[5, 10]", 13.7)])
def test_year_end_deaths_and_a_faster_fade_account_for_the_published_roll_up_fee(
    shared_data, tmp_path, fade, recomputed
):
    """This explains Bauer, Kling and Russ's 14 bp, and does not test the engine, whose deaths are monthly.

    The faster fade was found by searching mortality bases, so it is not independent evidence.
    """
    run_file = smaller("fair_fees/bauer.toml", 1024, tmp_path)
    edit(run_file, "fade = [10, 15]", f"fade = {fade}")
    fee = roll_up_fee(death_rates(run_file, 40, 25), steps_per_year=1, paid_after_roll_up=True)
    assert fee == pytest.approx(recomputed, abs=0.05)


def test_xue_finds_a_thinner_tail_without_jumps_and_a_dearer_guarantee_with_leverage(tmp_path):
    report = runs.run(smaller("xue.toml", 2000, tmp_path), tmp_path, cubes=False, threads=1).report
    workbook = openpyxl.load_workbook(report)
    funds = tables(workbook["Funds"])[0].set_index(["Scenario set", "Figure", "Fund"])
    gap, error = funds.loc["phase3_pricing (risk-neutral)", "Guarantee cost", "target vol 3"].iloc[-2:]
    assert gap > 4 * error
    gap, error = funds.loc["phase1 (real-world)", "CTE 98% of net cost", "target vol 1"].iloc[-2:]
    assert gap < -2 * error
    percentiles = tables(workbook["Fund percentiles"])[0].set_index(["Year", "Percentile"])
    assert set(percentiles.index.get_level_values("Year")) == {10, 15}
    top = percentiles.loc[10, 0.95]
    assert top["target vol 1/Account value"] > top["70/30/Account value"]
