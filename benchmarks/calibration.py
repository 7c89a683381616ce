"""Heston fitted to the S&P 500's implied volatilities, beside QuantLib's calibration to the same quotes."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import QuantLib as ql

from benchmarks.timing import Comparison, best_times
from esg.calibration.surface import fit_surface
from runs.readers.market.vol_quotes import QuoteFile, read_vol_quotes

SURFACE = Path(__file__).parents[2] / "shared" / "data" / "vol" / "spx_iv_20230215.csv"
NAMES = ("theta", "kappa", "xi", "rho", "v0")  # In QuantLib's order.


class QuantLibHeston:
    """QuantLib's Levenberg-Marquardt fit, which minimises errors in implied volatility as ours does."""

    def __init__(self, quotes: pd.DataFrame) -> None:
        today = ql.Settings.instance().evaluationDate
        flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual36525()))
        process = ql.HestonProcess(flat, flat, ql.makeQuoteHandle(1.0), 0.04, 1.0, 0.04, 0.5, -0.6)
        self.model = ql.HestonModel(process)
        self.start = self.model.params()
        engine = ql.AnalyticHestonEngine(self.model)
        self.helpers = []
        for quote in quotes.itertuples():
            term = ql.Period(round(quote.maturity * 365.25), ql.Days)
            market = (1.0, quote.strike / quote.forward, ql.makeQuoteHandle(quote.vol), flat, flat)
            error = ql.BlackCalibrationHelper.ImpliedVolError
            self.helpers.append(ql.HestonModelHelper(term, ql.NullCalendar(), *market, error))
            self.helpers[-1].setPricingEngine(engine)

    def calibrate(self) -> None:
        self.model.setParams(self.start)
        end = ql.EndCriteria(1000, 100, 1e-8, 1e-8, 1e-8)
        self.model.calibrate(self.helpers, ql.LevenbergMarquardt(), end)

    def rms_error(self, parameters: dict[str, float] | None = None) -> float:
        if parameters:
            self.model.setParams(ql.Array([parameters[name] for name in NAMES]))
        return float(np.sqrt(np.mean([helper.calibrationError() ** 2 for helper in self.helpers])))


def against_quantlib(size: float) -> Iterator[Comparison | str]:
    if not SURFACE.is_file():
        yield f"Skipped, because the third-party quotes {SURFACE} are absent."
        return
    quotes = read_vol_quotes(QuoteFile(file=str(SURFACE))).dropna().query("maturity >= 0.25")
    quotes = quotes.iloc[:: max(round(1 / size), 1)]
    fit = fit_surface(quotes)
    peer = QuantLibHeston(quotes)
    ours, theirs = best_times(lambda: fit_surface(quotes), peer.calibrate, repeats=3)
    their_error = peer.rms_error()
    our_error = peer.rms_error(fit.table)
    assert abs(our_error - fit.quality["rms_error"]) < 1e-7, "the two sides price differently"
    assert our_error <= their_error + 1e-9, "QuantLib fits more closely"
    note = f"RMS error in volatility, by QuantLib's prices: ours {our_error:.8f}, theirs {their_error:.8f}"
    yield Comparison(f"Heston fitted to {len(quotes):,} SPX quotes", "QuantLib", ours, theirs, note)
