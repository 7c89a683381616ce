"""The fair guarantee fees that `solve` found."""

import pandas as pd
import xarray as xr

from reports.excel.content import Note, Sheet, Table
from reports.stored.analyses import analyses
from reports.stored.results import Results

NOTE = Note("The yearly guarantee fee at which the risk-neutral value of fees equals that of claims.")
UNITS = dict.fromkeys(("Product's fee", "Fair fee", "Std error"), "0.0000%")


def sheets(sets: list[Results]) -> list[Sheet]:
    solved = {results.name: analysis for results, analysis in analyses(sets, "solve")}
    return [fair_fee_sheet(solved)] if solved else []


def fair_fee_sheet(solved: dict[str, xr.Dataset]) -> Sheet:
    """Lay out the fair fees, given by scenario set."""
    rows = [
        {
            "Scenario set": name,
            "Product": product,
            "Charged on": row["fee_base"].replace("_", " "),
            "Product's fee": row["product_fee"],
            "Fair fee": row["guarantee_fee"],
            "Std error": row["guarantee_fee_std_error"],
            "Control variates": "yes" if fees.attrs["control_variates"] else None,
            "Remark": row["reason"] or None,
        }
        for name, fees in solved.items()
        for product, row in fees.to_dataframe().to_dict("index").items()
    ]
    table = Table(pd.DataFrame(rows).dropna(axis="columns", how="all"), UNITS)
    return Sheet("Fair fees", "Fair fees", [NOTE, table])
