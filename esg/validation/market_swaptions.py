"""Tests of a set against today's swaption volatilities, as normal volatilities."""

import math
from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from esg.arrays import Floats
from esg.calibration.swaption_quotes import quoted_swaptions
from esg.core.errors import InputError
from esg.paths import Paths, Source
from esg.pricing import bachelier
from esg.pricing.swaptions import Swaptions, term_label
from esg.simulation.monte_carlo import sample
from esg.validation import market as rules
from esg.validation.check import Check
from esg.validation.intervals import Sampler


def swaption_checks(source: Source, market: rules.Market, threads: int | None) -> Iterator[Check]:
    """Price each swaption on the set's own yield curves, with the swap as a control variate.

    At-the-money strikes and annuities come from the market's curve, or without one from the set's.
    """
    quotes, first, yearly = market.swaptions, source.paths(range(1)), market.payments_per_year
    assert quotes is not None
    discount = market.curve.discount if market.curve else first.todays_prices
    try:
        swaptions, vols = quoted_swaptions(quotes, discount, yearly)
    except InputError as error:
        raise InputError(f"swaptions: {error}") from None
    strikes = quotes["strike"].to_numpy(float) if "strike" in quotes else np.full(len(vols), np.nan)
    model_vols = np.full(len(vols), np.nan)
    if source.model and source.measure == "risk_neutral":
        rates = source.model.rates
        modelled = Swaptions(rates.discount, swaptions.expiry, swaptions.tenor, strikes, yearly)
        model_vols = modelled.model_vols(rates.factors)

    # Rates that are the same in every scenario leave a swaption no time value, with or without curves.
    is_certain = not np.ptp(sample(source, lambda paths: paths.discount[-1], threads))
    reasons = [_why_not(source, first, is_certain, swaptions, i, vol) for i, vol in enumerate(vols)]
    priced = [i for i, reason in enumerate(reasons) if not reason]
    time_values = np.zeros((len(priced), source.count))
    if priced and not is_certain:
        terms = swaptions.expiry[priced], swaptions.tenor[priced], swaptions.strike[priced]
        time_values = _time_values(source, Swaptions(discount, *terms, yearly), threads)
    by_quote = dict(zip(priced, time_values, strict=True))

    sampler, allowed = Sampler(source.count, source.batch), market.tolerances.stated()
    average = rules.MeanOfQuotes(sampler)
    for i, (expiry, tenor) in enumerate(zip(swaptions.expiry, swaptions.tenor, strict=True)):
        subject = f"{term_label(tenor)} swap" + ("" if np.isnan(strikes[i]) else f" at {strikes[i]:.2%}")
        check = rules.quoted("market_swaption", subject, expiry, tenor, vols[i], model_vols[i])
        scale = _scale(swaptions, i)
        if reasons[i]:
            yield rules.against_market(check, reasons[i], scale, allowed["swaptions"])
            continue
        outlier = 0.0 if is_certain else scale.price(vols[i]) / _reach(swaptions, i, vols[i])
        mean = sampler.mean(by_quote[i], outlier)
        yield (check := rules.against_market(check, mean, scale, allowed["swaptions"]))
        average.add(check, by_quote[i], mean, scale)
    yield from average.checks("mean of the quotes", allowed["swaptions_mean"])


def _why_not(source: Source, first: Paths, is_certain: bool, swaptions: Swaptions, i: int, vol: float) -> str:
    """Why the scenarios cannot price a swaption, or nothing if they can."""
    if source.measure == "real_world":
        return rules.REAL_WORLD
    if swaptions.expiry[i] > source.times[-1] + 1e-6:
        return rules.BEYOND_HORIZON
    if abs(source.times - swaptions.expiry[i]).min() > 1e-6:
        return "the expiry falls between the set's time steps"
    if not (is_certain or first.has_model_state):
        if not first.tenors:
            return "the set carries no yield curves"
        if not first.tenors[0] <= swaptions.tenor[i] <= first.tenors[-1]:
            return "the swap's tenor is outside those of the set's yields"
    return rules.OUT_OF_REACH if source.count * _reach(swaptions, i, vol) < rules.MIN_IN_THE_MONEY else ""


def _reach(swaptions: Swaptions, i: int, vol: float) -> float:
    """The probability that the swap rate crosses the strike, at the market's volatility."""
    distance = abs(swaptions.strike[i] - swaptions.forward[i])
    return NormalDist().cdf(-distance / (vol * math.sqrt(swaptions.expiry[i])))


def _time_values(source: Source, swaptions: Swaptions, threads: int | None) -> Floats:
    """Each scenario's estimate of the time values, per unit of annuity."""

    def payoffs(paths: Paths) -> Floats:
        return np.array([swaptions.discounted_payoffs(paths, side) for side in ("payer", "receiver")])

    payers, receivers = sample(source, payoffs, threads)
    for i, excess in enumerate(swaptions.forward - swaptions.strike):
        payer, receiver = payers[i] / swaptions.annuity[i], receivers[i] / swaptions.annuity[i]
        payers[i] = rules.controlled(receiver if excess > 0 else payer, payer - receiver - excess)
    return np.asarray(payers)


def _scale(swaptions: Swaptions, i: int) -> rules.Scale:
    terms = swaptions.forward[i], swaptions.strike[i], swaptions.expiry[i]
    return rules.Scale(
        lambda vol: float(bachelier.normal_time_value(vol, *terms)) if vol > 0 else 0.0,
        lambda value: 0.0 if value <= 0 else float(bachelier.normal_vol(value, *terms)),
    )
