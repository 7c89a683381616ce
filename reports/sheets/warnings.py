"""The warnings of a run, and the sheet that lists them with those of every other sheet."""

import json
from collections.abc import Iterable, Iterator, Sequence

import pandas as pd

from reports.excel.content import Note, Sheet, Table
from reports.sheets.key_figures import preferred, solvency_ratios
from reports.sheets.tail_risk import thin_tail_warning
from reports.stored.analyses import analyses
from reports.stored.results import Results


def run_warnings(sets: list[Results]) -> list[str]:
    """Return the warnings that bear on the key figures, the gravest first."""
    stored = [text for results in sets for text in results.warnings]
    for results in sets:
        for analysis in results.analyses.values():
            stored += json.loads(analysis.attrs.get("warnings", "[]"))
    if horizons := [_horizon(results) for results in sets if "horizon_lives" in results]:
        stored = [text for text in stored if "horizon_years ends the projection" not in text]
    demonstration = [text for text in stored if "demonstration" in text]
    # Only a tail that is thin at 98% matters here: the Tail risk sheet warns of the higher levels.
    tails = [one for one in sets if one is preferred(sets, risk_neutral=False) or "reserves" in one.analyses]
    thin = [note.text for note in thin_tail_warning(sets)] if thin_tail_warning(tails, [0.98]) else []
    return list(dict.fromkeys([*_uncovered_requirements(sets), *demonstration, *horizons, *thin, *stored]))


def all_warnings(texts: Iterable[str], sheets: Iterable[Sheet] = ()) -> dict[str, list[str]]:
    """Add the sheets' own warnings to `texts`, and give each the names of the sheets that show it."""
    found: dict[str, list[str]] = {text: [] for text in texts}
    for sheet in sheets:
        for block in sheet.blocks:
            if isinstance(block, Note) and block.tone == "warning":
                found.setdefault(block.text.removeprefix("Warning: "), []).append(sheet.name)
    return found


def warning_sheets(warnings: dict[str, list[str]]) -> list[Sheet]:
    columns: dict[str, Sequence[str]] = {"Warning": list(warnings)}
    if any(warnings.values()):
        columns["See the sheets"] = ["\n".join(dict.fromkeys(names)) for names in warnings.values()]
    return [Sheet("Warnings", "Warnings", [Table(pd.DataFrame(columns))])] if warnings else []


def amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _uncovered_requirements(sets: list[Results]) -> Iterator[str]:
    for results, analysis in analyses(sets, "solvency"):
        for rules, name in solvency_ratios(analysis).items():
            if (ratio := float(analysis[name])) < 1:
                yield (
                    f"own funds do not cover the capital requirement: the solvency ratio is {ratio:.1%} "
                    f"under the {rules} rules, on the set {results.name}."
                )


def _horizon(results: Results) -> str:
    lives, account, base = (
        amount(results.read(f"horizon_{name}").sum()) for name in ("lives", "account_value", "benefit_base")
    )
    return (
        f"the horizon ends the projection in year {results.read('year')[-1]:g}, so later claims and fees are "
        f"left out. In {results.label}, a mean of {lives} lives were still in force, with account value "
        f"{account} and benefit base {base}."
    )
