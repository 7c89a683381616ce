"""Validate a scenario cube in memory, against its model and against the market."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr

from esg.models.curve import Curve
from esg.paths import Source
from esg.scenarios.cube import InMemory
from esg.validation.check import Check
from esg.validation.market import Market, MarketTolerances
from esg.validation.market_curve import curve_checks
from esg.validation.market_equity import equity_checks, sole_index
from esg.validation.market_swaptions import swaption_checks
from esg.validation.real_world import MET, MISSED
from esg.validation.verdict import validate


@dataclass(frozen=True)
class Validation:
    """The outcome of validating a cube. `checks` has a row for each check, with its verdict.

    Against a market, `tolerances` has those that applied, and `notes` say how its files were read.
    """

    measure: str
    count: int
    checks: pd.DataFrame
    tolerances: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        return not (self.checks["verdict"] == "fail").any()

    @property
    def skipped(self) -> list[str]:
        """The checks that could not be judged, each with the reason."""
        shown = self.checks[self.checks["verdict"] == "info"]
        untested = shown[~shown["note"].isin(["", MET, MISSED])]
        return [
            f"{len(rows)} of {sum(self.checks['test'] == test)} {test} checks: {note}"
            for (note, test), rows in untested.groupby(["note", "test"], sort=False)
        ]

    @property
    def c3_points(self) -> dict[str, dict[str, int]]:
        """For each asset of a real-world set, how many calibration points it meets and misses."""
        points = self.checks[self.checks["test"] == "wealth_factor"]
        return {
            str(asset): {"met": int((notes == MET).sum()), "missed": int((notes == MISSED).sum())}
            for asset, notes in points.groupby("subject", sort=False)["note"]
        }


def validate_scenarios(
    cube: xr.Dataset,
    *,
    curve: Curve | None = None,
    swaptions: pd.DataFrame | None = None,
    implied_vols: pd.DataFrame | Mapping[str, pd.DataFrame] | None = None,
    tolerances: MarketTolerances | None = None,
    payments_per_year: int = 1,
    threads: int | None = None,
) -> Validation:
    """Test a scenario cube for arbitrage, against its model, and against any market data that is given.

    Parameters
    ----------
    cube : xarray.Dataset
        A cube from `generate`, or any Dataset with `equity`, `discount` and the attribute `measure`.
    curve : Curve, optional
        Today's yield curve.
    swaptions : pandas.DataFrame, optional
        A row for each quote: `expiry` and `tenor` in years, and the normal `vol`, or `lognormal_vol` and any
        `shift`, as decimals. Without `strike` they are at the money.
    implied_vols : pandas.DataFrame or dict of them by asset, optional
        A row for each quote: `maturity` in years, `strike`, `forward`, and `vol` as a decimal. One table is
        for the set's only equity index.
    tolerances : MarketTolerances, optional
        How far from the market the set may be.
    payments_per_year : int, default 1
        The number of fixed payments a year in the quoted swaps.
    threads : int, optional
        The most threads to use; all cores by default.

    Returns
    -------
    Validation
        `passed` is the overall verdict, and `skipped` says what could not be judged. `checks` has a row for
        each check. In those of the market, `expected` is the quote, `model` the value by formula, and
        `observed` the simulated value.

    Examples
    --------
    >>> import esg, pandas as pd
    >>> market = {"rates": esg.ConstantRate(rate=0.03), "equity": {"index": esg.BlackScholes(vol=0.2)}}
    >>> cube = esg.generate(esg.ScenarioSet(measure="risk_neutral", count=1000, years=5, **market))
    >>> quotes = pd.DataFrame({"maturity": [1, 5], "strike": 100, "forward": 100, "vol": [0.2, 0.25]})
    >>> checks = esg.validate_scenarios(cube, implied_vols=quotes).checks
    >>> checks.query("test == 'market_implied_vol' and subject == 'index'").verdict.tolist()
    ['pass', 'fail']
    """
    source = InMemory(cube)
    if curve is None and swaptions is None and implied_vols is None:
        return validate_source(source, None, threads)
    market = Market(curve, swaptions, {}, tolerances or MarketTolerances(), payments_per_year)
    if isinstance(implied_vols, pd.DataFrame):
        implied_vols = {sole_index(source): implied_vols}
    return validate_source(source, replace(market, implied_vols=implied_vols or {}), threads)


def validate_source(source: Source, market: Market | None, threads: int | None) -> Validation:
    """Run all the tests, with one false-alarm rate for those of the model and of the market together."""
    checks = validate(source, threads, _market_checks(source, market, threads) if market else [])
    frame = checks.to_dataframe().rename(columns=lambda name: name.removeprefix("check_"))
    return Validation(source.measure, source.count, frame, market.tolerances.stated() if market else {})


def _market_checks(source: Source, market: Market, threads: int | None) -> list[Check]:
    checks: list[Check] = []
    with np.errstate(all="ignore"):
        if market.curve:
            checks += curve_checks(source, market.curve, market.tolerances.curve, threads)
        if market.swaptions is not None:
            checks += swaption_checks(source, market, threads)
        for asset in market.implied_vols:
            checks += equity_checks(source, asset, market, threads)
    return checks
