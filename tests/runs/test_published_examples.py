"""The run files behind docs/fair-fees.md and docs/xue.md, on fewer scenarios."""

import math
import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from scipy.special import ndtri
from scipy.stats import qmc

import runs
from runs.config.study import read_study
from tests.reports.reading import tables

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


def test_lifetime_fees_are_near_holz_kling_and_russ_and_fair_in_a_plain_model(shared_data, tmp_path):
    fees, errors = fair_fees("holz", 512, tmp_path)
    # The published fees leave the mortality table open, and its forms differ by a fifth.
    assert fees == pytest.approx([3, 12, 43, 117, 105, 11, 80], rel=0.2)
    years = np.arange(56)
    deaths = read_study(tmp_path / "run.toml").mortality.male.q(65 + years, years, 2008 + years)
    growths = np.exp(-(0.15**2) / 2 + 0.15 * ndtri(qmc.Sobol(56, seed=0).random(2**16).T))

    def net_cost(fee):
        """Of 6% a year, in discounted money and steps of a year. Those who die stop paying in their month."""
        account, alive, total, months = 1.0, 1.0, 0.0, np.arange(12)
        for year, q, growth in zip(years, deaths, growths, strict=True):
            kept, withdrawal = 1 - fee / 12e4, 0.06 * math.exp(-0.04 * (year + 1))
            total -= alive * np.mean(account) * (1 - kept) * np.sum(kept**months * (1 - q) ** (months / 12))
            account, alive = account * growth * kept**12, alive * (1 - q)
            total += alive * np.mean(np.maximum(withdrawal - account, 0))
            account = np.maximum(account - withdrawal, 0)
        return total

    assert net_cost(fees[3] - 4 * errors[3]) > 0 > net_cost(fees[3] + 4 * errors[3])


def test_fees_match_bauer_kling_and_russ_to_their_rounding_but_for_the_roll_up(shared_data, tmp_path):
    fees, errors = fair_fees("bauer", 1024, tmp_path)
    assert (abs(fees[:4] - [7, 76, 1, 4]) < 0.5 + 4 * errors[:4]).all()
    assert fees[3] < fees[4] < 14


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
