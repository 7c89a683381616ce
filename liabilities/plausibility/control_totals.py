"""Control totals, by which a policy table is reconciled with the system that it came from."""

import numpy as np
import pandas as pd

from liabilities.inforce.columns import ACCOUNT_IN, AMOUNTS


def control_totals(policies: pd.DataFrame) -> pd.DataFrame:
    """Add up the rows, the policies and each amount of a policy table.

    Parameters
    ----------
    policies : pandas.DataFrame
        The policy table. Blank cells add nothing, whatever default they take in a projection.

    Returns
    -------
    pandas.DataFrame
        A row for each `item`: "rows", and each column of amounts. `rows` is the number of rows that have a
        value, `sum` is the plain sum of the column, and `total` weights each row by its `count`. The
        `total` of "rows" is therefore the number of policies.

    Examples
    --------
    >>> import pandas as pd
    >>> policies = pd.DataFrame({"count": [1, 3], "account_value": [100, 50], "death_base": [120, None]})
    >>> control_totals(policies)
                item  rows    sum  total
    0           rows     2    2.0    4.0
    1  account_value     2  150.0  250.0
    2     death_base     1  120.0  120.0
    """
    funds = [column for column in policies if str(column).startswith(ACCOUNT_IN)]
    amounts = {
        column: policies[column].to_numpy(float, na_value=np.nan)
        for column in (*AMOUNTS, *funds)
        if column in policies
    }
    first = {"rows": np.ones(len(policies))}
    count = np.nan_to_num(amounts.pop("count", first["rows"]), nan=1)
    if funds:
        in_funds = np.array([amounts[column] for column in funds])
        held = np.where(np.isnan(in_funds).all(axis=0), np.nan, np.nansum(in_funds, axis=0))
        stated = amounts.pop("account_value", held)
        first["account_value"] = np.where(np.isnan(stated), held, stated)
    totals = [
        (item, np.count_nonzero(~np.isnan(values)), np.nansum(values), np.nansum(values * count))
        for item, values in (first | amounts).items()
    ]
    return pd.DataFrame(totals, columns=["item", "rows", "sum", "total"])
