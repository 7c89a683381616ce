"""Read the initial yield curve from EIOPA, the US Treasury, the Bank of England or a plain table."""

import datetime
import re
from pathlib import Path

import numpy as np
import pandas as pd

from esg.arrays import Floats
from esg.core.errors import InputError, warn
from esg.curves.bonds import bootstrap, par_bond, zero_coupon_bond
from esg.curves.extrapolation_2027 import extrapolate_2027
from esg.curves.smith_wilson import smith_wilson
from esg.models.curve import Curve
from runs.readers.formats.table import Table
from runs.readers.formats.table_file import read_table, sheet_names
from runs.readers.market import bank_of_england, eiopa
from runs.readers.market import market_file as market
from runs.readers.market.curve_file import CurveFile as CurveFile

_IN_DAYS = ("days", "term[day]", "term[days]", "term (days)", "maturity (days)", "tenor (days)")
_MATURITY = ("maturity", "term", "tenor", *_IN_DAYS)
_RATE = market.with_percent("rate", "spot_rate", "zero_rate")
_SWAP_RATE = market.with_percent("swap_rate", "par_rate")
_DISCOUNT = ("discount_factor", "discount", "DF")
_MAX_QUOTES = 2400  # Smith-Wilson solves a dense system of this size for each alpha that it tries.


def read_curve(settings: CurveFile, folder: Path = Path()) -> Curve:
    return read_dated_curve(settings, folder)[0]


def read_dated_curve(settings: CurveFile, folder: Path) -> tuple[Curve, datetime.date | None]:
    """Read the curve and its date, if the file gives one."""
    (maturities, rates, date), at_par = _read_quotes(settings, folder)
    return _build_curve(settings, settings.path(folder), maturities, rates, at_par), date


def _read_quotes(settings: CurveFile, folder: Path) -> tuple[market.Rates, bool]:
    """Read the quotes, and whether they are par rates. The kind of file is recognised by its layout."""
    path = settings.path(folder)
    sheets = sheet_names(path)
    published = eiopa.SHEETS[False] in sheets
    if published or settings.country is not None:
        _refuse_keys(settings, path, "EIOPA's workbook", "date", "units", "columns", "quotes", "compounding")
        with_adjustment = settings.volatility_adjustment is True
        if not published and with_adjustment:
            raise InputError(f"{path}: volatility_adjustment needs the missing sheet {eiopa.SHEETS[True]}")
        sheet = settings.sheet or (eiopa.SHEETS[with_adjustment] if published else None)
        quotes = eiopa.read_spot_rates(settings.model_copy(update={"sheet": sheet}), folder, settings.country)
        if settings.credit_risk_adjustment:
            raise InputError(f"{path}: EIOPA's rates are net of the credit_risk_adjustment already")
        if settings.volatility_adjustment and settings.names_adjusted_sheet:
            raise InputError(f"{path}: the rates on sheet '{sheet}' include a volatility_adjustment already")
        if settings.ufr is not None and not (settings.last_liquid_point or settings.liquid_maturities):
            key = "liquid_maturities" if settings.extrapolation == "2027" else "a last_liquid_point"
            raise InputError(f"{path}: the curve is extrapolated already, so ufr needs {key}")
        return quotes, False
    if settings.extrapolation != "2027":
        _refuse_keys(settings, path, "a table of rates", "volatility_adjustment")
    sheet = settings.sheet or bank_of_england.spot_sheet(sheets)
    expected = (*_MATURITY, *_RATE, *_DISCOUNT, "date", *market.TREASURY_HEADINGS, bank_of_england.YEARS)
    settings = settings.model_copy(update={"sheet": sheet})
    table = read_table(settings, folder, (*expected, *_SWAP_RATE, *settings.columns.values()))
    if table.find("months:"):  # The Bank's sheets for the short end give months, and then years.
        table = read_table(settings.model_copy(update={"header_row": int(table.rows[0])}), folder)
    if table.find(bank_of_england.YEARS):
        _refuse_keys(settings, path, "the Bank of England's curve", "quotes", "compounding", "columns")
        return bank_of_england.read_spot_rates(table, settings, folder, settings.date), False
    has_maturities = market.find_column(table, settings.columns, "maturity", *_MATURITY)
    has_dates = market.find_column(table, settings.columns, "date", *market.DATE_HEADINGS)
    by_date = bool(has_dates and market.tenor_columns(table)) or bool(settings.quotes and not has_maturities)
    quotes = _row_of_yields(table, settings) if by_date else _column_of_rates(table, settings)
    if settings.quotes in ("par", "swap") or (by_date and settings.quotes is None):
        _refuse_keys(settings, path, "a table of par yields", "compounding")
        return quotes, True
    annual = {"continuous": np.expm1(quotes.rates), "semiannual": (1 + quotes.rates / 2) ** 2 - 1}
    return quotes._replace(rates=annual.get(settings.compounding or "", quotes.rates)), False


def _refuse_keys(settings: CurveFile, path: Path, kind: str, *keys: str) -> None:
    for key in keys:
        if getattr(settings, key):
            raise InputError(f"{path}: the file is read as {kind}, to which the key {key} does not apply")


def _row_of_yields(table: Table, settings: CurveFile) -> market.Rates:
    """Read one day's yields from a table with a row for each date and a column for each tenor."""
    tenors = market.tenor_columns(table)
    for heading in filter(lambda heading: heading[:1].isdigit(), table.headings):
        # Other publishers' tables by date and tenor often hold spot rates, not par yields.
        if settings.quotes is None and not (heading in tenors and re.search("(?i)mo|yr", heading)):
            raise table.error(
                f"'{heading}' is not a tenor as the US Treasury writes it (3 Mo, 10 Yr). "
                'To say what the table holds, set quotes = "spot" or "par"'
            )
        if heading not in tenors:
            if not re.fullmatch(r"[0-9]+([.,][0-9]+)?", heading):
                raise table.error(f"'{heading}' is not a tenor, such as 6M, or a number of years")
            tenors[heading] = float(heading.replace(",", "."))
    if not tenors:
        market.require_column(table, settings.columns, "maturity")
    dates = market.row_dates(table, market.date_heading(table, settings.columns))
    yields = pd.DataFrame(market.yields_by_tenor(table, tenors, settings.units), dates)
    # The Treasury's files sometimes have 0.00 for a bond that was not quoted. A bill may really yield that.
    years = pd.Series(tenors)
    yields = yields.mask((yields == 0) & (years > 5) & (yields.max(axis=1).to_numpy()[:, None] > 0.01))
    yields = yields.loc[:, years.between(0, 200, inclusive="right")].dropna(how="all")
    day = market.choose_date(table, yields.index, settings.date, "yields")
    quoted = yields.loc[day].dropna()
    return market.Rates(years[quoted.index].to_numpy(), quoted.to_numpy(), day.date())


def _column_of_rates(table: Table, settings: CurveFile) -> market.Rates:
    """Read a table with a row for each maturity, which may hold the curves of several dates."""
    columns, date = settings.columns, None
    maturity_heading = market.require_column(table, columns, "maturity", *_MATURITY)
    if settings.date or "date" in columns:
        dates = pd.Index(table.dates(market.require_column(table, columns, "date", *market.DATE_HEADINGS)))
        day = market.choose_date(table, dates.dropna(), settings.date, "rates")
        table, date = table.select(dates == day), day.date()
    maturities = market.read_maturities(table, maturity_heading)
    discount = market.find_column(table, columns, "discount_factor", *_DISCOUNT)
    if discount and ("discount_factor" in columns or not market.find_column(table, columns, "rate", *_RATE)):
        _refuse_keys(settings, table.path, "a table of discount factors", "quotes", "compounding", "units")
        factors = table.numbers(discount, market.MISSING)
        table.refuse((factors <= 0) | (factors > 5), discount, "the value is not a discount factor")
        rates = factors ** (-1 / np.where(maturities > 0, maturities, 1)) - 1
        table.refuse(abs(rates) > 0.5, discount, "the factor does not give a rate between -50% and 50%")
    else:
        headings = (*_SWAP_RATE, *_RATE) if settings.quotes in ("par", "swap") else _RATE
        rate_heading = market.require_column(table, columns, "rate", *headings)
        rates = market.read_rate_column(table, rate_heading, settings.units)
    table.refuse(pd.Index(maturities).duplicated(), maturity_heading, "the row repeats an earlier maturity")
    kept = (maturities > 0) & ~np.isnan(rates)
    if not kept.any():
        raise table.error("the table has no rate at a maturity above zero")
    if gaps := [f"{maturity:g}" for maturity in maturities[np.isnan(rates)]]:
        warn(f"{table.place}: there is no rate at {', '.join(gaps)} years, so the curve uses the other rows")
    return market.Rates(maturities[kept], rates[kept], date)


def _build_curve(settings: CurveFile, path: Path, maturities: Floats, rates: Floats, at_par: bool) -> Curve:
    if not at_par:
        _refuse_keys(settings, path, "spot rates", "payments_per_year")
    frequency = settings.payments_per_year or (1 if settings.quotes == "swap" else 2)
    rates = rates - settings.credit_risk_adjustment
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
    bonds = [par_bond(t, r, frequency) if at_par else zero_coupon_bond(t, r) for t, r in quotes]
    try:
        if settings.ufr is None:
            return bootstrap(bonds)
        if settings.extrapolation == "2027":
            given = {"first_smoothing_point", "alpha", "llfr_weights"}
            return extrapolate_2027(
                _liquid_quotes(dict(quotes), settings.liquid_maturities),
                settings.ufr,
                quotes="swap" if at_par else "spot",
                payments_per_year=frequency,
                volatility_adjustment=float(settings.volatility_adjustment),
                **settings.model_dump(include=given, exclude_none=True),
            )
        return smith_wilson(bonds, settings.ufr, settings.alpha, settings.convergence_point).curve()
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _liquid_quotes(quotes: dict[float, float], maturities: tuple[float, ...] | None) -> dict[float, float]:
    if missing := [maturity for maturity in maturities or () if maturity not in quotes]:
        raise InputError(f"liquid_maturities has {missing[0]:g} years, at which there is no quote")
    return {maturity: quotes[maturity] for maturity in maturities or quotes}
