"""The sheet of the model points' error."""

import pandas as pd
import xarray as xr

from reports.excel.content import Block, Heading, Note, Sheet, Table
from reports.stored.analyses import analyses
from reports.stored.results import Results

COLUMNS = ("value", "std_error", "gap", "gap_std_error")
NOTE = Note(
    "Every result in this workbook comes from model points. The Policies sheet lists them with their "
    "weighted counts, and results/model_points.csv gives their members. The control totals of the policy "
    "data are those of the whole book. The gap is the model points less the whole book, on scenarios that "
    "the points were not fitted on. It is measured only for the figures below: not for cash flows by "
    "year, figures by fund or rider, gammas, greeks by index or key rate, hedges, fair fees, reinsurance, "
    "the general account, reserves or Solvency II."
)
_TITLES = {"model_points": "net cost, without control variates", "greek_gaps": "greeks"}


def sheets(sets: list[Results]) -> list[Sheet]:
    blocks: list[Block] = []
    for kind, title in _TITLES.items():
        for results, errors in analyses(sets, kind):
            columns = {errors[name].attrs["long_name"]: errors[name].values for name in COLUMNS}
            table = pd.DataFrame({"Figure": errors["figure"].values} | columns)
            blocks += [
                Heading(f"{results.label}: {title}"),
                Note(_scope(errors)),
                Table(table, dict.fromkeys(columns, "money")),
            ]
    if not any("model_points" in results.analyses for results in sets):
        if not sets[0].has_model_points:
            return []
        blocks.insert(0, Note("The gap in net cost is not measured yet. `tailcube run` does it.", "warning"))
    return [Sheet("Model points", "Model points", [NOTE, *blocks])]


def error_lines(results: Results) -> list[str]:
    """The set's errors in words, for the terminal."""
    if "model_points" not in results.analyses:
        return []
    errors = results.analysis("model_points")
    lines = [f"{results.name}: {_scope(errors)}"]
    for figure, row in errors.to_dataframe().iterrows():
        error, gap_error = (
            f"{row[name]:,.0f}" if pd.notna(row[name]) else "unknown"
            for name in ("std_error", "gap_std_error")
        )
        gap = f"{row['gap']:+,.0f} ± {gap_error}"
        lines.append(f"  {figure}: gap {gap} in {row['value']:,.0f}; Monte Carlo error {error}")
    return lines


def _scope(errors: xr.Dataset) -> str:
    return (
        f"{errors.attrs['model_points']:,} model points stand for {errors.attrs['policies']:,} rows, and are "
        f"checked on {errors.attrs['held_out']} scenarios."
    )
