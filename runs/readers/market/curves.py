"""Read the initial yield curve from EIOPA's workbook, US Treasury par yields or a table of spot rates."""

import datetime
import re
from pathlib import Path
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field, StrictBool, field_validator, model_validator

from esg.arrays import Floats
from esg.core.errors import InputError, warn
from esg.core.spec import Number, Years, decimal_between
from esg.curves.bonds import bootstrap, par_bond, zero_coupon_bond
from esg.curves.smith_wilson import smith_wilson
from esg.models.curve import Curve
from runs.readers.formats.table import Table
from runs.readers.formats.table_file import read_table, sheet_names
from runs.readers.market import eiopa
from runs.readers.market import market_file as market

_MATURITY = ("maturity", "term", "tenor")
_RATE = market.with_percent("rate", "spot_rate", "zero_rate")
_MAX_QUOTES = 2400  # Smith-Wilson solves a dense system of this size for each alpha that it tries.


class CurveFile(market.MarketFile):
    """The `curve` of a Hull-White model: EIOPA's workbook, US Treasury par yields or a table of spot rates.

    The file's layout shows which it is. Without `ufr`, forward rates are constant between maturities and
    beyond the last. With `ufr`, the Smith-Wilson method interpolates and extrapolates the quotes.
    """

    country: str | None = None
    """The curve to read from EIOPA's workbook, by name ("Euro", "Sweden") or code ("EUR", "SE")."""
    volatility_adjustment: StrictBool = False
    """Whether to read EIOPA's curve with the volatility adjustment."""
    date: datetime.date | None = None
    """The day whose Treasury par yields to use, as in 2023-10-10. Default: the latest in the file."""
    ufr: Annotated[Number, decimal_between(-0.05, 0.2)] | None = None
    """The ultimate forward rate for Smith-Wilson, as an annually compounded decimal. Default: none."""
    last_liquid_point: Years | None = None
    """With `ufr`, the longest maturity whose quote is used, in years. Default: the last quote's. Required for
    EIOPA's curves, which are extrapolated already.
    """
    convergence_point: Years | None = None
    """With `ufr`, the maturity at which the forward rate is within 1 bp of it, in years. Default: 40 years
    after the last liquid point, and at least 60.
    """
    alpha: Annotated[Number, Field(ge=0.001, le=3)] | None = None
    """With `ufr`, the speed of convergence, per year. Default: the least value from 0.05 that meets the
    convergence point.
    """

    @field_validator("date", mode="before")
    @classmethod
    def _written_as_a_date(cls, date: object) -> object:
        if isinstance(date, int | float) or (isinstance(date, str) and date[4:5] != "-"):
            raise ValueError("write the date as year-month-day, as in 2023-10-10")
        return date

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in ("last_liquid_point", "convergence_point", "alpha"):
            if self.ufr is None and getattr(self, key) is not None:
                raise ValueError(f"{key} is for Smith-Wilson extrapolation, which also needs ufr")
        if self.alpha is not None and self.convergence_point is not None:
            raise ValueError("give alpha, or the convergence_point from which to find it, not both")
        if self.sheet is not None and "volatility_adjustment" in self.model_fields_set:
            raise ValueError("volatility_adjustment chooses the sheet, so give only one of them")
        return self


def read_curve(settings: CurveFile, folder: Path = Path()) -> Curve:
    """Read the curve, recognising the kind of file by its layout."""
    path = settings.path(folder)
    published = eiopa.SHEETS[False] in sheet_names(path)
    if published or settings.country is not None:
        _refuse_keys(settings, path, "EIOPA's workbook", "date", "units")
        if not published and settings.volatility_adjustment:
            raise InputError(f"{path}: volatility_adjustment needs the missing sheet {eiopa.SHEETS[True]}")
        sheet = settings.sheet or (eiopa.SHEETS[settings.volatility_adjustment] if published else None)
        quotes = eiopa.read_spot_rates(settings.model_copy(update={"sheet": sheet}), folder, settings.country)
        if settings.ufr is not None and settings.last_liquid_point is None:
            raise InputError(f"{path}: the curve is extrapolated already, so ufr needs a last_liquid_point")
        return _build_curve(settings, path, *quotes, at_par=False)
    table = read_table(settings, folder, (*_MATURITY, *_RATE, "date", *market.TREASURY_HEADINGS))
    if market.tenor_columns(table) and table.find(*market.DATE_HEADINGS):
        _refuse_keys(settings, path, "a table of par yields", "volatility_adjustment")
        return _build_curve(settings, path, *_par_yields(table, settings), at_par=True)
    _refuse_keys(settings, path, "a table of spot rates", "volatility_adjustment", "date")
    return _build_curve(settings, path, *_spot_rates(table, settings), at_par=False)


def _refuse_keys(settings: CurveFile, path: Path, kind: str, *keys: str) -> None:
    for key in keys:
        if getattr(settings, key):
            raise InputError(f"{path}: the file is read as {kind}, to which the key {key} does not apply")


def _par_yields(table: Table, settings: CurveFile) -> tuple[Floats, Floats]:
    for heading in table.headings:
        # Other publishers' tables by date and tenor often hold spot rates, which must not be read as par
        # yields.
        if heading[:1].isdigit() and not (market.tenor_years(heading) and re.search("(?i)mo|yr", heading)):
            raise table.error(
                f"'{heading}' is not a tenor as the US Treasury writes it (3 Mo, 10 Yr). "
                "If these are not its par yields, give spot rates in the columns maturity and rate"
            )
    yields = pd.DataFrame(market.treasury_yields(table, settings.units), market.row_dates(table))
    # The Treasury's files sometimes have 0.00 for a bond that was not quoted. A bill may really yield that.
    tenors = pd.Series(market.tenor_columns(table))
    yields = yields.mask((yields == 0) & (tenors > 5) & (yields.max(axis=1).to_numpy()[:, None] > 0.01))
    yields = yields.dropna(how="all").sort_index()
    if yields.empty:
        raise table.error("the table has no yields")
    date = yields.index[-1] if settings.date is None else pd.Timestamp(settings.date)
    if date not in yields.index:
        nearest = yields.index[abs(yields.index - date).argmin()]
        raise table.error(f"the table has no yields for {date:%Y-%m-%d}; the nearest is {nearest:%Y-%m-%d}")
    quoted = yields.loc[date].dropna()
    return tenors[quoted.index].to_numpy(), quoted.to_numpy()


def _spot_rates(table: Table, settings: CurveFile) -> tuple[Floats, Floats]:
    maturity_heading = table.require(*_MATURITY)
    rate_heading = table.require(*_RATE)
    maturities = market.read_maturities(table, maturity_heading)
    rates = market.read_rate_column(table, rate_heading, settings.units)
    table.refuse(pd.Index(maturities).duplicated(), maturity_heading, "the row repeats an earlier maturity")
    kept = (maturities > 0) & ~np.isnan(rates)
    if not kept.any():
        raise table.error("the table has no rate at a maturity above zero")
    if gaps := [f"{maturity:g}" for maturity in maturities[np.isnan(rates)]]:
        warn(f"{table.place}: there is no rate at {', '.join(gaps)} years, so the curve uses the other rows")
    return maturities[kept], rates[kept]


def _build_curve(settings: CurveFile, path: Path, maturities: Floats, rates: Floats, at_par: bool) -> Curve:
    last = settings.last_liquid_point or maturities.max()
    quotes = sorted((t, r) for t, r in zip(maturities.tolist(), rates.tolist(), strict=True) if t <= last)
    if not quotes or quotes[-1][0] != last:
        nearest = maturities[abs(maturities - last).argmin()]
        raise InputError(
            f"{path}: there is no quote at last_liquid_point = {last:g}; the nearest is {nearest:g}"
        )
    if len({maturity for maturity, _ in quotes}) < len(quotes):
        raise InputError(f"{path}: two columns have the same tenor; delete one")
    if settings.ufr is None and not at_par:
        return Curve(maturities=tuple(t for t, _ in quotes), rates=tuple(r for _, r in quotes))
    if len(quotes) > _MAX_QUOTES:
        raise InputError(f"{path}: there are {len(quotes):,} quotes; Smith-Wilson's limit is {_MAX_QUOTES:,}")
    bonds = [par_bond(t, r, frequency=2) if at_par else zero_coupon_bond(t, r) for t, r in quotes]
    try:
        if settings.ufr is None:
            return bootstrap(bonds)
        return smith_wilson(bonds, settings.ufr, settings.alpha, settings.convergence_point).curve()
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
