"""A fitted model as `tailcube calibrate` prints it."""

import json
import textwrap
from collections.abc import Mapping
from typing import Any

import pandas as pd

from esg.calibration.fit import Fit
from esg.models.rates import Vasicek
from esg.pricing.swaptions import term_label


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
    lines += ["", *_remarks(fit)]
    if "by_expiry" in fit.quality:
        table = pd.DataFrame(fit.quality["by_expiry"]).to_string(index=False, float_format="{:.4f}".format)
        lines += ["#", *(f"# {line}" for line in table.splitlines())]
    return "\n".join(lines)


def swaption_fit_toml(fit: Fit) -> str:
    """A rate model's table with its curve, and as comments its estimates and its miss on each swaption."""
    lines = ["[scenarios.pricing.rates]"]
    for key, value in fit.table.items():
        parts = (
            {f"{key}.{name}": part for name, part in value.items()}
            if isinstance(value, dict)
            else {key: value}
        )
        for name, part in parts.items():
            lines += textwrap.wrap(
                f"{name} = {json.dumps(part)}", 100, subsequent_indent="  ", break_on_hyphens=False
            )
    lines.append("")
    for name, (value, error, doubt) in fit.estimates.items():
        remarks = (f" ± {error:.2g}" if error else "") + (f"  NOT IDENTIFIED: {doubt}" if doubt else "")
        lines.append(f"# {name} = {value:.6g}{remarks}")
    misses = pd.DataFrame(fit.quality["by_swaption"]).groupby(["expiry", "tenor"]).error
    matrix = (1e4 * misses.agg(lambda errors: max(errors, key=abs))).unstack().round(1) + 0.0
    matrix = matrix.rename(index=term_label, columns=term_label).rename_axis(index=None, columns=None)
    lines += [
        *_remarks(fit),
        "#",
        "# Model less market, in bp of normal volatility, by expiry (down) and tenor:",
    ]
    return "\n".join([*lines, *(f"# {line}".rstrip() for line in matrix.to_string(na_rep="").splitlines())])


def _remarks(fit: Fit) -> list[str]:
    figures = {key: value for key, value in fit.quality.items() if not key.startswith("by_")}
    comments = [f"Data: {_listed(fit.data)}", f"Fit: {_listed(figures)}", *fit.notes]
    comments += [f"WARNING: {text}." for text in fit.warnings]
    return [line for text in comments for line in _comment(text)]


def _listed(figures: Mapping[str, Any]) -> str:
    texts = {key: f"{value:.6g}" if isinstance(value, float) else value for key, value in figures.items()}
    return ", ".join(f"{key}={text}" for key, text in texts.items())


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, 100, initial_indent="# ", subsequent_indent="#   ", break_long_words=False)
