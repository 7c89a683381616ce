"""The fair guarantee fees and caps that `solve` found."""

import pandas as pd
import xarray as xr

from reports.excel.content import Note, Sheet, Table
from reports.stored.analyses import analyses
from reports.stored.results import Results

NOTE = Note("The yearly guarantee fee at which the risk-neutral value of fees equals that of claims.")
CAP_NOTE = Note("For an indexed annuity, the cap on a whole segment's credit at which they are equal.")
UNITS = dict.fromkeys(("Product's fee", "Fair fee", "Product's cap", "Fair cap", "Std error"), "0.0000%")


def sheets(sets: list[Results]) -> list[Sheet]:
    solved = {results.name: analysis for results, analysis in analyses(sets, "solve")}
    return [fair_fee_sheet(solved)] if solved else []


def fair_fee_sheet(solved: dict[str, xr.Dataset]) -> Sheet:
    """Lay out the fair fees, given by scenario set."""
    rows = [
        {
            "Scenario set": name,
            "Product": product,
            "Charged on": None if row.get("is_indexed") else row["fee_base"].replace("_", " "),
            "Product's fee": None if row.get("is_indexed") else row["product_fee"],
            "Fair fee": row["guarantee_fee"],
            "Product's cap": row.get("product_cap"),
            "Fair cap": row.get("cap"),
            "Std error": row["cap_std_error" if row.get("is_indexed") else "guarantee_fee_std_error"],
            "Control variates": "yes" if fees.attrs["control_variates"] else None,
            "Remark": row["reason"] or None,
        }
        for name, fees in solved.items()
        for product, row in fees.to_dataframe().to_dict("index").items()
    ]
    table = Table(pd.DataFrame(rows).dropna(axis="columns", how="all"), UNITS)
    notes = [NOTE, CAP_NOTE] if any("cap" in fees for fees in solved.values()) else [NOTE]
    return Sheet("Fair fees", "Fair fees", [*notes, table])
