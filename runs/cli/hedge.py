"""The `hedge` command."""

from typing import Any

import runs
from runs.cli.options import DEFAULT_OUT, Out, RunFile, command
from runs.cli.printing import Printout, table, with_error

_HEADINGS = [
    "Set",
    "Product",
    "Unhedged std dev",
    "Hedged std dev",
    "Variance removed, %",
    "Transaction costs",
]
_SCALES = {"unhedged_std": 1, "hedged_std": 1, "effectiveness": 100, "mean_cost": 1}


@command
def hedge(run_file: RunFile, out: Out = DEFAULT_OUT, **execution: Any) -> Printout:
    """Simulate a hedging programme, and measure the residual risk."""
    sets = runs.hedge(run_file, out, **execution)
    rows = []
    for name, products in sets.items():
        for product, figures in products.items():
            cells = [
                with_error(scale * figures[key], scale * figures[f"{key}_std_error"])
                for key, scale in _SCALES.items()
            ]
            rows.append([name, product, *cells])
    return Printout(
        sets,
        table("Present value of net cost (± one standard error)", _HEADINGS, rows, labels=2),
        f"For the book's total, tail measures and attribution, run: tailcube report {out}",
    )
