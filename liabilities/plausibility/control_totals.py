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
    amounts = policies[[column for column in (*AMOUNTS, *funds) if column in policies]].astype(float)
    count = amounts.pop("count").fillna(1) if "count" in amounts else np.ones(len(policies))
    if funds:
        held = amounts[funds].sum(axis=1, min_count=1)
        stated = amounts.pop("account_value") if "account_value" in amounts else held
        amounts.insert(0, "account_value", stated.fillna(held))
    amounts.insert(0, "rows", 1.0)
    totals = {"rows": amounts.count(), "sum": amounts.sum(), "total": amounts.mul(count, axis=0).sum()}
    return pd.DataFrame(totals).rename_axis("item").reset_index()
