"""Checks that money in equals money out in a projection, and the stored tests of its scenarios."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from reports.metrics.tail import Floats, batch_deviations, mean
from reports.stored.results import Results, computed_once

ROUNDING = 1e-9
SINGLE_PRECISION = 1e-6  # the relative error that a cube stored as float32 may cause
STANDARD_ERRORS = 4.0
MIN_SCENARIOS = 100
TESTS = {
    "martingale": "Martingale",
    "bond": "Bond price",
    "implied_vol": "Implied volatility",
    "correlation": "Correlation",
    "wealth_factor": "Wealth factor",
    "moment": "Moment",
    "duplicates": "Duplicates",
    "consistency": "Consistency",
    "market_curve": "Zero rate",
    "market_swaption": "Swaption volatility",
    "market_implied_vol": "Equity implied volatility",
}
_CUBE_NUMBERS = ("time", "level", "observed", "expected", "std_error", "tolerance")


class Check(NamedTuple):
    """Two amounts that should agree to within `tolerance`. "info" means not judged, and `note` says why."""

    name: str
    product: str
    first: float
    second: float
    tolerance: float
    verdict: str
    note: str = ""


@computed_once
def money_checks(results: Results) -> list[Check]:
    """Check that money in equals money out for each line, and that the policies add up to the book."""
    on_paths, on_average = [], []
    flows = zip(
        results.lines,
        results.policy_totals("policy_account_value"),
        _sum(results, "pv_premiums", "pv_claims"),
        _sum(results, "pv_benefits", "pv_fees", "pv_charges"),
        results.by_line("pv_investment_gain"),
        _sum(results, "pv_fund_fees", *(["pv_fund_costs"] if "pv_fund_costs" in results else [])),
        strict=True,
    )
    for line, opening, paid_in, paid_out, gain, fund_charges in flows:
        on_paths.append(_on_every_path(line, opening + paid_in, gain, paid_out))
        if results.risk_neutral:
            on_average.append(_on_average(results, line, opening + paid_in, paid_out + fund_charges))
    return [*on_paths, *on_average, *(_adds_up(results, flow) for flow in ("claims", "fees"))]


@computed_once
def cube_tests(results: Results) -> pd.DataFrame:
    """Return the tests of the scenarios: the stored `check_*` variables, without that prefix."""
    texts = ("test", "subject", "verdict")
    if not results.dataset.sizes.get("check"):
        return pd.DataFrame(columns=[*texts, *_CUBE_NUMBERS])
    numbers = {name: results.read(f"check_{name}", finite=False) for name in _CUBE_NUMBERS}
    note = results.text("check_note") if "check_note" in results else ""
    return pd.DataFrame({name: results.text(f"check_{name}") for name in texts} | numbers | {"note": note})


def verdict_counts(results: Results) -> Counter[str]:
    """Count the verdicts of the money checks and of the tests of the scenarios."""
    return Counter([*(check.verdict for check in money_checks(results)), *cube_tests(results)["verdict"]])


def not_judged(results: Results) -> Counter[tuple[str, str]]:
    """Count the checks that were not judged, by their name and the reason."""
    found = Counter((check.name, check.note) for check in money_checks(results) if check.verdict == "info")
    for test in cube_tests(results).query("verdict == 'info'").itertuples():
        name, reason = TESTS.get(test.test, test.test), getattr(test, "note", "")
        if test.test == "wealth_factor" and reason:  # Its note says whether the C-3 point is met.
            name, reason = f"{name} ({reason})", ""
        found[name, reason or "for information, with no pass mark"] += 1
    return found


def sampling_tolerance(samples: Floats, batch: ArrayLike | None) -> float:
    """Return how far the mean may be from its true value by chance: four standard errors, widened.

    The widening is the Cornish-Fisher expansion of Student's t, for few batches, and of the skew of the
    studentised mean (Hall, 1992). Discounted accounts are so skewed that a plain band raises false alarms.
    """
    deviations = batch_deviations(samples, batch)
    if len(deviations) < 2:
        return math.nan
    z = STANDARD_ERRORS
    freedom = len(deviations) - 1
    norm = float(np.linalg.norm(deviations))
    skew = abs(np.sum((deviations / norm) ** 3)) if norm else 0.0
    student = z + (z**3 + z) / (4 * freedom) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * freedom**2)
    return float(student + skew * (2 * z**2 + 1) / 6) * mean(samples, batch)[1]


def _sum(results: Results, *names: str) -> Iterator[Floats]:
    return (np.sum(parts, axis=0) for parts in zip(*map(results.by_line, names), strict=True))


def _on_every_path(line: str, paid_in: Floats, gain: Floats, paid_out: Floats) -> Check:
    allowed = ROUNDING * (paid_in + np.abs(gain))
    worst = np.argmax(np.abs(paid_in + gain - paid_out) / np.maximum(allowed, 1e-200))
    name = "Money in against money out, on the worst path"
    return _judged(name, line, paid_in[worst] + gain[worst], paid_out[worst], allowed[worst])


def _on_average(results: Results, line: str, paid_in: Floats, paid_out: Floats) -> Check:
    tolerance = sampling_tolerance(paid_in - paid_out, results.batch) + SINGLE_PRECISION * paid_in.mean()
    check = _judged(
        "Money in against money out, on average", line, paid_in.mean(), paid_out.mean(), tolerance
    )
    if results.count < MIN_SCENARIOS or math.isnan(tolerance):
        return check._replace(
            verdict="info", note=f"a test needs {MIN_SCENARIOS} scenarios, in several batches"
        )
    if line in _lines_with_unrecorded_costs(results):
        return check._replace(verdict="info", note="the results do not record the funds' costs")
    return check


@computed_once
def _lines_with_unrecorded_costs(results: Results) -> set[str]:
    """The lines that hold a fund with costs, in a results file from before `pv_fund_costs` was stored."""
    funds = results.json_attribute("parameters", {}).get("funds", {})
    costly = {name for name, terms in funds.items() if _has_costs(terms)}
    if "pv_fund_costs" in results or not costly:
        return set()
    segments = zip(results.text("segment_product"), results.text("segment_fund"), strict=True)
    products = {product for product, fund in segments if fund in costly or fund not in funds}
    return products | {results.lines[-1]} if products else products


def _has_costs(fund: dict[str, Any]) -> bool:
    underlying = fund.get("underlying")
    if underlying and (underlying.get("fee") or _has_costs(underlying)):
        return True
    return bool(fund.get("transaction_cost")) or any(fund.get("carry", {}).values())


def _adds_up(results: Results, flow: str) -> Check:
    total = results.read(f"policy_pv_{flow}").sum()
    book = results.total(f"pv_{flow}").mean()
    return _judged(
        f"The policies' {flow} against the book's", results.lines[-1], total, book, ROUNDING * total
    )


def _judged(name: str, line: str, first: float, second: float, tolerance: float) -> Check:
    return Check(name, line, first, second, tolerance, "pass" if abs(first - second) <= tolerance else "fail")
