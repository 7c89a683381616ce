"""A fitted model as `tailcube calibrate` prints it."""

import textwrap
from collections.abc import Mapping
from typing import Any

import pandas as pd

from esg.calibration.fit import Fit
from esg.models.rates import Vasicek


def fit_summary(fit: Fit) -> dict[str, Any]:
    """What `--json` prints."""
    return {
        "measure": fit.measure,
        "table": fit.table,
        "estimates": {name: estimate._asdict() for name, estimate in fit.estimates.items()},
        "unidentified": fit.unidentified,
        "quality": fit.quality,
        "data": fit.data,
        "notes": list(fit.notes),
        "warnings": list(fit.warnings),
    }


def fit_toml(fit: Fit) -> str:
    """The model's table for a run file. Standard errors, fit statistics and notes are comments."""
    name = "pricing" if fit.measure == "risk_neutral" else "real"
    lines = [f"[scenarios.{name}.{'rates' if fit.kind is Vasicek else 'equity.index'}]"]
    lines.append(f'model = "{fit.table["model"]}"')
    for key, (value, error, doubt) in fit.estimates.items():
        remarks = [f"± {error:.2g}"] if error else []
        if doubt:
            remarks.append(f"NOT IDENTIFIED: {doubt}")
        setting = f"{key} = {fit.table[key]!r}" if key in fit.table else f"# {key} = {value:.6g}"
        lines.append(f"{setting:<28} # {'  '.join(remarks)}" if remarks else setting)
    figures = {key: value for key, value in fit.quality.items() if key != "by_expiry"}
    comments = [f"Data: {_listed(fit.data)}", f"Fit: {_listed(figures)}", *fit.notes]
    comments += [f"WARNING: {text}." for text in fit.warnings]
    lines += ["", *(line for text in comments for line in _comment(text))]
    if "by_expiry" in fit.quality:
        table = pd.DataFrame(fit.quality["by_expiry"]).to_string(index=False, float_format="{:.4f}".format)
        lines += ["#", *(f"# {line}" for line in table.splitlines())]
    return "\n".join(lines)


def _listed(figures: Mapping[str, Any]) -> str:
    texts = {key: f"{value:.6g}" if isinstance(value, float) else value for key, value in figures.items()}
    return ", ".join(f"{key}={text}" for key, text in texts.items())


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, 100, initial_indent="# ", subsequent_indent="#   ", break_long_words=False)
