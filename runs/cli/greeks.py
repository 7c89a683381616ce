"""The `greeks` command."""

from typing import Any

import runs
from runs.cli.options import DEFAULT_OUT, Out, RunFile, command
from runs.cli.printing import Printout, table, with_error

_HEADINGS = {"delta": "Delta (1%)", "gamma": "Gamma (1%)", "vega": "Vega (1 point)", "rho": "Rho (1 bp)"}
_CHECKED = ("delta", "vega", "rho")
_GAPS = "Model points less the whole book (not measured for gamma)"


@command
def greeks(run_file: RunFile, out: Out = DEFAULT_OUT, **execution: Any) -> Printout:
    """Calculate each product's delta, gamma, vega and rho."""
    sets = runs.greeks(run_file, out, **execution)
    rows, gaps, reasons = [], [], []
    for name, products in sets.items():
        for product, figures in products.items():
            cells = [with_error(figures[greek], figures[f"{greek}_std_error"]) for greek in _HEADINGS]
            rows.append([name, product, *cells])
            if "delta_gap" in figures:
                cells = [
                    with_error(figures[f"{one}_gap"], figures[f"{one}_gap_std_error"]) for one in _CHECKED
                ]
                gaps.append([name, product, *cells])
            if "reason" in figures:
                reasons.append(f"{name}: {figures['reason']}")
    headings = ["Set", "Product", *_HEADINGS.values()]
    return Printout(
        sets,
        table("Change in cost (± one standard error)", headings, rows, labels=2),
        *([table(_GAPS, ["Set", "Product", *map(str.title, _CHECKED)], gaps, labels=2)] if gaps else []),
        *dict.fromkeys(reasons),
        f"For the book's total, greeks by index and key rate, and sensitivities, run: tailcube report {out}",
    )
