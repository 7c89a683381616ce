"""The `calibrate swaptions` command: a rate model fitted to a file of swaption volatilities."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from esg.calibration.fit import Fit
from esg.calibration.swaptions import RateModel, VolTimes, fit_swaptions
from esg.core.errors import InputError, noting
from esg.core.spec import NonNegative
from esg.models.curve import Curve
from runs.readers.formats.documents import located, validated
from runs.readers.market.curves import CurveFile, read_curve
from runs.readers.market.swaption_vols import SwaptionFile, read_swaption_vols


def calibrate_swaptions(
    path: Path | str,
    curve: Path | str | Curve,
    model: RateModel = "hull_white",
    *,
    vol_times: VolTimes = None,
    speed: float | None = None,
    relative: bool = False,
    min_expiry: float = 0.0,
    read: Mapping[str, Any] | None = None,
    curve_read: Mapping[str, Any] | None = None,
) -> Fit:
    """Fit Hull-White or G2++ to a file of swaption volatilities.

    Parameters
    ----------
    path : path
        A matrix by expiry and tenor, or a table with the columns expiry, tenor and vol.
    curve : path or Curve
        Today's curve, in any file that a run file's `curve` may name.
    model : {"hull_white", "g2"}
        The model to fit.
    vol_times : sequence of float or "expiries", optional
        Fit Hull-White's volatility by time, in periods that end at these years or at the quoted expiries.
    speed : float, optional
        Fix Hull-White's speed of mean reversion.
    relative : bool
        Whether to divide each error by its quote. At the money, that is the relative error in price.
    min_expiry : float
        Leave out swaptions that expire sooner than this, in years.
    read : dict, optional
        Keys that describe the file: `vol_type` ("normal" or "lognormal"), `units` ("decimal", "percent" or
        "bp"), `shift`, `payments_per_year`, `rows` ("expiry" or "tenor"), `columns`, `date`, and those of
        any table, such as `sheet` and `header_row`.
    curve_read : dict, optional
        The keys of a run file's `curve`, such as `country` or `compounding`.

    Returns
    -------
    Fit
        As from `esg.fit_swaptions`, with notes on how the file was read.

    Examples
    --------
    >>> import esg, pathlib, runs, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "swaptions.csv")
    ...     _ = path.write_text("expiry,tenor,vol\\n1,10,0.0080\\n5,10,0.0073\\n10,10,0.0066")
    ...     fit = runs.calibrate_swaptions(path, esg.Curve(maturities=[1], rates=[0.03]))
    >>> round(fit.model.speed, 2)
    0.05
    """
    settings = validated(SwaptionFile, {**(read or {}), "file": str(path)}, "--read")
    data, doubts = {"file": str(path)}, list[str]()
    with noting(doubts):
        quotes, notes = read_swaption_vols(settings)
        if not isinstance(curve, Curve):
            data["curve"] = str(curve)
            curve = read_curve(
                validated(CurveFile, {**(curve_read or {}), "file": str(curve)}, "--curve-read")
            )
        elif curve_read:
            raise InputError("curve_read is for a curve in a file")
        kept = quotes[quotes.expiry >= validated(NonNegative, min_expiry, "--min-expiry") - 1e-9]
        if len(kept) < len(quotes):
            notes.append(
                f"Quotes that expire before {min_expiry:g} years are left out: {len(quotes) - len(kept)}."
            )
        end, last = (kept.expiry + kept.tenor).max(), curve.maturities[-1]
        if len(curve.maturities) > 1 and end > last + 1:
            notes.append(
                f"Swaps run to {end:g} years. Beyond {last:.3g}, the curve's last forward rate applies."
            )
    options = {"speed": speed, "relative": relative, "payments_per_year": settings.payments_per_year}
    with located(path):
        fit = fit_swaptions(kept, curve, model, vol_times=vol_times, **options)
    return replace(fit, warnings=(*doubts, *fit.warnings)).noting(*notes, **data)
