"""The `rollforward` command."""

from pathlib import Path
from typing import Annotated, Any

import runs
from runs.cli.options import DEFAULT_OUT, Out, argument, command, option
from runs.cli.printing import Printout, figure, table, with_error

_ORDER = option("STEPS", "The steps to take straight after time, such as rates,fund_returns.")
_SHOWN = {"own_funds": "Own funds", "scr": "Capital requirement", "reserve": "Reserve"}


@command
def rollforward(
    old: Annotated[Path, argument("OLD.toml", "The run file of the opening valuation.")],
    new: Annotated[Path, argument("NEW.toml", "The run file of the closing valuation.")],
    out: Out = DEFAULT_OUT,
    order: Annotated[str | None, _ORDER] = None,
    **execution: Any,
) -> Printout:
    """Explain the change between two valuations, step by step."""
    sets = runs.rollforward(old, new, out, order=order.split(",") if order else None, **execution)
    tables = []
    for name, figures in sets.items():
        columns = {"Step": ["opening", *figures["order"], "closing"], "Net cost": _cells(figures)}
        if predicted := figures["predicted"]:
            columns["Predicted"] = [
                figure(predicted[step]) if step in predicted else "" for step in columns["Step"]
            ]
        measures = figures["measures"]
        columns |= {heading: _cells(measures[key]) for key, heading in _SHOWN.items() if key in measures}
        rows = [list(row) for row in zip(*columns.values(), strict=True)]
        basis = "; only net cost is before reinsurance" if "retained_net_cost" in measures else ""
        tables.append(table(f"{name} (± one standard error{basis})", list(columns), rows))
    return Printout(sets, *tables, f"Wrote {out / 'rollforward.xlsx'}")


def _cells(figures: dict[str, Any]) -> list[str]:
    opening, closing = (
        with_error(figures[end], figures[f"{end}_std_error"]) for end in ("opening", "closing")
    )
    return [
        opening,
        *map(with_error, figures["steps"].values(), figures["steps_std_error"].values()),
        closing,
    ]
