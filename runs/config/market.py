"""The market file of `validate --market`: today's curve, swaption volatilities and implied volatilities."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from esg.arrays import Floats
from esg.calibration.market_data import select_quotes
from esg.core.errors import InputError, suggest
from esg.core.spec import NonNegative, Number, Positive, Rate, Spec
from esg.models.curve import Curve
from esg.paths import Source
from esg.pricing.swaption_contract import PaymentsPerYear
from esg.validation.market import Market, MarketTolerances
from esg.validation.market_equity import sole_index
from runs.readers.formats.documents import located, read_toml, validated
from runs.readers.market.curves import CurveFile, read_curve
from runs.readers.market.swaption_vols import SwaptionFile, read_swaption_vols
from runs.readers.market.vol_quotes import QuoteFile, read_vol_quotes

Column = Number | list[Number]


class MarketTables(Spec):
    """The market file. Each kind of quote is a path, a table with `file` and how to read it, or inline."""

    curve: Any = None
    """Today's yield curve, as a rate model's `curve` in a run file."""
    swaptions: Any = None
    """Swaption volatilities: a file as `calibrate swaptions` reads it, or its columns as lists."""
    implied_vols: Any = None
    """An index's implied volatilities: a file as `calibrate surface` reads it, or its columns as lists. For
    several indices, a table of these by asset.
    """
    tolerances: MarketTolerances = Field(default_factory=MarketTolerances)
    """How far from the market the set may be."""


class InlineSwaptions(Spec):
    """Swaption quotes in the market file. Each column is a list, or one number for all the quotes."""

    expiry: Column
    """The years to each option's expiry."""
    tenor: Column
    """The years of each swap."""
    vol: Column | None = None
    """The normal volatilities, as decimals (0.008 is 80 bp)."""
    lognormal_vol: Column | None = None
    """Black's volatilities, as decimals, in place of `vol`."""
    shift: Column | None = None
    """The shift of `lognormal_vol`, as a decimal. Default: 0."""
    strike: Column | None = None
    """The fixed rates, as decimals. Default: at the money."""
    payments_per_year: PaymentsPerYear = 1
    """The number of fixed payments a year in the quoted swaps."""


class QuoteChoices(Spec):
    """Which implied volatilities are tested, and how forwards are found for quotes that have none."""

    asset: str | None = None
    """The set's asset that the quotes are for. Default: its only equity index."""
    min_maturity: NonNegative = 0.25
    """Leave out quotes that expire sooner than this, in years."""
    moneyness: tuple[Positive, Positive] | None = None
    """Test only quotes whose strike / forward is in this range, as in `[0.8, 1.2]`."""
    spot: Positive | None = None
    """Without forwards, today's index level in the units of the strikes. Default: the asset's in the set."""
    rate: Rate | None = None
    """Without forwards, the continuously compounded rate to every maturity. Default: the market's `curve`."""
    dividend_yield: Rate = 0.0
    """Without forwards, the index's continuously compounded dividend yield, as a decimal."""


class QuotesInFile(QuoteChoices, QuoteFile):
    """`implied_vols` from a file."""


class InlineQuotes(QuoteChoices):
    """`implied_vols` in the market file. Each column is a list, or one number for all the quotes."""

    maturity: Column
    """The years to each option's expiry."""
    strike: Column
    """The strikes."""
    vol: Column
    """Black's implied volatilities, as decimals (0.2 is 20%)."""
    forward: Column | None = None
    """The index's forward prices, in the units of the strikes."""


def read_market(path: Path, source: Source) -> tuple[Market, list[str]]:
    """Read the market for testing `source`. Return it, and notes on how its quotes were read."""
    tables = validated(MarketTables, read_toml(path), path)
    if tables.curve is None and tables.swaptions is None and tables.implied_vols is None:
        raise InputError(f"{path}: give at least one of curve, swaptions and implied_vols")
    curve = None if tables.curve is None else _curve(_as_table(tables.curve, path, "curve"), path)
    swaptions, payments, notes = None, 1, list[str]()
    if tables.swaptions is not None:
        swaptions, payments, notes = _swaptions(_as_table(tables.swaptions, path, "swaptions"), path)
    by_asset = {}
    for key, settings in _quote_settings(tables.implied_vols, path, source).items():
        with located(path):
            asset = settings.asset or sole_index(source)
        with located(path, key):
            if asset not in source.assets:
                raise InputError(f"the set has no asset '{asset}'; {suggest(asset, source.assets)}")
            spot = source.paths(range(1)).equity[source.assets.index(asset), 0, 0]
            by_asset[asset], left_out = _implied_vols(settings, path.parent, curve, spot)
        notes += [f"{asset}: {note}" for note in left_out]
    return Market(curve, swaptions, by_asset, tables.tolerances, payments), notes


def _as_table(given: Any, path: Path, key: str) -> dict[str, Any]:
    """A path stands for a table with `file`, and a list of quotes for a table of their columns."""
    if isinstance(given, str):
        return {"file": given}
    if isinstance(given, list) and given and all(isinstance(row, dict) for row in given):
        if any(row.keys() != given[0].keys() for row in given):
            raise InputError(f"{path}: {key}: every quote in the list must have the same keys")
        return {name: [row[name] for row in given] for name in given[0]}
    return dict(validated(dict, given, path, key))


def _curve(table: dict[str, Any], path: Path) -> Curve:
    settings = validated(Curve if table.keys() & {"maturities", "rates"} else CurveFile, table, path, "curve")
    with located(path, "curve"):
        return settings if isinstance(settings, Curve) else read_curve(settings, path.parent)


def _swaptions(table: dict[str, Any], path: Path) -> tuple[pd.DataFrame, int, list[str]]:
    is_inline = "file" not in table and "expiry" in table
    settings = validated(InlineSwaptions if is_inline else SwaptionFile, table, path, "swaptions")
    with located(path, "swaptions"):
        if is_inline:
            columns = settings.model_dump(exclude={"payments_per_year"}, exclude_none=True)
            return _frame(columns), settings.payments_per_year, []
        quotes, notes = read_swaption_vols(settings, path.parent)
    return quotes, settings.payments_per_year, [f"Swaptions: {note}" for note in notes]


def _quote_settings(given: Any, path: Path, source: Source) -> dict[str, QuotesInFile | InlineQuotes]:
    """The settings of each index's quotes, by their key in the file."""
    if given is None:
        return {}
    table = _as_table(given, path, "implied_vols")
    tables = {"implied_vols": table}
    is_by_asset = all(name in source.assets or isinstance(each, dict) for name, each in table.items())
    if table and is_by_asset:
        tables = {
            f"implied_vols.{name}": _as_table(each, path, f"implied_vols.{name}") | {"asset": name}
            for name, each in table.items()
        }
    return {
        key: validated(
            InlineQuotes if "file" not in each and "vol" in each else QuotesInFile, each, path, key
        )
        for key, each in tables.items()
    }


def _implied_vols(
    settings: QuotesInFile | InlineQuotes, folder: Path, curve: Curve | None, spot: float
) -> tuple[pd.DataFrame, list[str]]:
    if isinstance(settings, InlineQuotes):
        quotes = _frame(settings.model_dump(exclude=set(QuoteChoices.model_fields), exclude_none=True))
    else:
        keys = settings.model_dump(exclude=set(QuoteChoices.model_fields), exclude_unset=True)
        quotes = read_vol_quotes(QuoteFile(**keys | {"file": str(settings.path(folder))}))
    notes = []
    if "forward" not in quotes:
        quotes["forward"] = _forwards(settings, quotes["maturity"].to_numpy(), curve, settings.spot or spot)
        if not 0.1 < (quotes["strike"] / quotes["forward"]).median() < 10:
            raise InputError("the quotes have no forwards, so give spot in the units of their strikes")
        notes = [
            f"Forwards are from a spot of {settings.spot or spot:g} "
            f"and a dividend yield of {settings.dividend_yield:.2%}."
        ]
    elif settings.model_fields_set & {"spot", "rate", "dividend_yield"}:
        raise InputError("the quotes have their own forwards, so spot, rate and dividend_yield do not apply")
    quotes, left_out = select_quotes(quotes, settings.min_maturity, settings.moneyness)
    if quotes.empty:
        raise InputError(f"no quote is left to test. {' '.join(left_out)}")
    return quotes, [*notes, *left_out]


def _forwards(settings: QuoteChoices, maturities: Floats, curve: Curve | None, spot: float) -> Floats:
    if settings.rate is not None:
        discount = np.exp(-settings.rate * maturities)
    elif curve:
        discount = curve.discount(maturities)
    else:
        raise InputError("the quotes have no forwards, so give rate, or the market's curve")
    return np.asarray(spot * np.exp(-settings.dividend_yield * maturities) / discount)


def _frame(columns: dict[str, Any]) -> pd.DataFrame:
    """The columns as quotes numbered from 1."""
    lengths = {name: len(values) for name, values in columns.items() if isinstance(values, list)}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"the lists must have a value for each quote, but {found}")
    return pd.DataFrame(columns, index=range(1, max(lengths.values(), default=1) + 1))
