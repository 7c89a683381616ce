"""Hull-White and G2++ fitted to swaption matrices, beside QuantLib's calibration to the same quotes."""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import QuantLib as ql

from benchmarks.timing import Comparison, best_times
from esg import G2, Curve, HullWhite, TailcubeWarning, fit_swaptions
from runs.readers.market.curves import CurveFile, read_curve
from runs.readers.market.swaption_vols import SwaptionFile, read_swaption_vols

DATA = Path(__file__).parents[2] / "shared" / "data" / "swaption"


class QuantLibFit:
    """QuantLib's Levenberg-Marquardt fit from its default start, on swaps with the same dates as ours.

    At the money, a price is proportional to its normal volatility. Weighted price errors therefore give our
    objective without an inversion, which is the quickest way for QuantLib to minimise it.
    """

    def __init__(self, quotes: pd.DataFrame, curve: Curve, model: str) -> None:
        today = ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2025)
        basis, year = ql.SimpleDayCounter(), ql.Period(1, ql.Years)
        dates = [today + ql.Period(months, ql.Months) for months in range(12 * 65)]
        discounts = curve.discount(np.arange(len(dates)) / 12).tolist()
        handle = ql.YieldTermStructureHandle(ql.DiscountCurve(dates, discounts, basis))
        conventions = ql.NullCalendar(), ql.Unadjusted, False, basis
        index = ql.IborIndex("index", year, 0, ql.EURCurrency(), *conventions, handle)
        if model == "g2":
            self.model = ql.G2(handle)
            engine = ql.G2SwaptionEngine(self.model, 6.0, 16)  # as in QuantLib's own example
        else:
            self.model = ql.HullWhite(handle)
            engine = ql.JamshidianSwaptionEngine(self.model)
        self.start = list(self.model.params())
        self.vols, self.helpers = quotes.vol.to_numpy(), []
        for quote in quotes.itertuples():
            terms = (ql.Period(round(12 * years), ql.Months) for years in (quote.expiry, quote.tenor))
            # QuantLib's volatilities are by actual days, whatever the curve's day count.
            years = (dates[round(12 * quote.expiry)] - today) / 365
            swap = (
                ql.makeQuoteHandle(quote.vol * (quote.expiry / years) ** 0.5),
                index,
                year,
                basis,
                basis,
                handle,
            )
            quoted = ql.BlackCalibrationHelper.RelativePriceError, ql.nullDouble(), 1.0, ql.Normal
            self.helpers.append(ql.SwaptionHelper(*terms, *swap, *quoted))
            self.helpers[-1].setPricingEngine(engine)

    def calibrate(self) -> None:
        self.model.setParams(ql.Array(self.start))
        end, weights = ql.EndCriteria(1000, 100, 1e-8, 1e-8, 1e-8), ((100 * self.vols) ** 2).tolist()
        self.model.calibrate(self.helpers, ql.LevenbergMarquardt(), end, ql.NoConstraint(), weights)

    def rms_error(self, rates: HullWhite | G2 | None = None) -> float:
        """The error in normal volatility by QuantLib's prices, of its own fit or of `rates`."""
        if isinstance(self.model, ql.G2):
            for helper in self.helpers:
                helper.setPricingEngine(ql.G2SwaptionEngine(self.model, 8.0, 400))
        if isinstance(rates, G2):
            factors = zip(np.maximum(rates.speeds, 1e-6), rates.vols, strict=True)
            self.model.setParams(ql.Array([*np.ravel(list(factors)), max(rates.rho, -1 + 1e-12)]))
        elif rates:
            self.model.setParams(ql.Array([max(rates.speed, 1e-6), rates.vol]))
        errors = self.vols * [helper.calibrationError() for helper in self.helpers]
        return float(np.sqrt(np.mean(errors**2)))


def against_quantlib(size: float) -> Iterator[Comparison | str]:
    if not DATA.is_dir():
        yield f"Skipped, because the third-party quotes in {DATA} are absent."
        return
    curve = read_curve(CurveFile(file=str(DATA / "usd_20190705_discount.csv")))
    quotes = read_swaption_vols(
        SwaptionFile(file=str(DATA / "usd_20190705_vols.csv"), vol_type="normal")
    ).table
    quotes = quotes.iloc[:: min(max(round(1 / size), 1), 11)]
    for model, name in (("hull_white", "Hull-White"), ("g2", "G2++")):
        peer = QuantLibFit(quotes, curve, model)
        with warnings.catch_warnings(action="ignore", category=TailcubeWarning):
            fit = fit_swaptions(quotes, curve, model)
            ours, theirs = best_times(partial(fit_swaptions, quotes, curve, model), peer.calibrate, repeats=3)
        their_error, our_error = peer.rms_error(), peer.rms_error(fit.model)
        assert abs(our_error - fit.quality["rms_error"]) < 1e-6, "the two sides price differently"
        assert our_error <= their_error + 1e-8, "QuantLib fits more closely"
        note = f"RMS error, by QuantLib's prices: ours {our_error:.8f}, theirs {their_error:.8f}"
        yield Comparison(
            f"{name} fitted to {len(quotes)} US dollar swaptions", "QuantLib", ours, theirs, note
        )
