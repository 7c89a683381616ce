"""The NAIC's mean reversion point for the 20-year Treasury yield."""

import datetime
import math

import pandas as pd

from esg.core.errors import InputError

_ROUNDING = 400  # quarters of a percent


def mean_reversion_point(history: pd.Series, start: datetime.date | str, *, rounded: bool = True) -> float:
    """Work out the NAIC's mean reversion point, for an `AcademySet`, from a history of the 20-year yield.

    It is 20% of the median of the last 600 month-end yields, 30% of the mean of the last 120 and 50% of the
    mean of the last 36. It is set each January, so a start on 31 December 2013 uses yields to December 2012.

    Parameters
    ----------
    history : pandas.Series
        The 20-year Treasury yield as a decimal, indexed by date. The last value of each month is used.
    start : date
        The date at which the scenarios start.
    rounded : bool, default True
        Whether to round to the nearest 0.25%, as the rule does.

    Returns
    -------
    float
        The mean reversion point, as a decimal.

    Examples
    --------
    >>> months = pd.date_range("1960-01-01", "2020-01-01", freq="MS")
    >>> mean_reversion_point(pd.Series(0.0418, months), "2019-12-31")
    0.0425
    """
    if not isinstance(history.index, pd.DatetimeIndex | pd.PeriodIndex):
        raise InputError("the history must be indexed by date")
    history = history.dropna().sort_index()
    months = pd.period_range(end=f"{pd.Timestamp(start).year - 1}-12", periods=600, freq="M")
    yields = history.groupby(pd.PeriodIndex(history.index, freq="M")).last().reindex(months)
    if len(missing := months[yields.isna()]):
        raise InputError(
            f"a start on {pd.Timestamp(start):%Y-%m-%d} needs the 20-year yield for each month from "
            f"{months[0]} to {months[-1]}, but the history lacks {len(missing)}, starting with {missing[0]}"
        )
    if len(impossible := yields[~yields.between(0, 0.3, inclusive="right")]):
        raise InputError(
            f"the 20-year yield is {impossible.iloc[0]:g} in {impossible.index[0]}, but it must be a decimal "
            "above 0 and up to 0.3"
        )
    point = float(0.2 * yields.median() + 0.3 * yields.iloc[-120:].mean() + 0.5 * yields.iloc[-36:].mean())
    return math.floor(point * _ROUNDING + 0.5) / _ROUNDING if rounded else point
