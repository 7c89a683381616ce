"""Tests of a set against today's implied volatilities of an equity index."""

import math
from collections.abc import Iterator
from statistics import NormalDist

import numpy as np
import pandas as pd

from esg.arrays import Floats
from esg.core.errors import InputError, suggest
from esg.models.equity import BondFund
from esg.paths import Paths, Source
from esg.pricing.black import black_price, implied_vol
from esg.pricing.characteristic import why_no_formula
from esg.pricing.transform import model_vols
from esg.simulation.monte_carlo import sample
from esg.validation import market as rules
from esg.validation.check import Check
from esg.validation.intervals import Sampler
from esg.validation.plan import Plan

_COLUMNS = ["maturity", "strike", "forward", "vol"]


def sole_index(source: Source) -> str:
    """The one asset that is neither cash nor a bond fund, to which quotes without an asset belong."""
    indices = [source.assets[i] for i in Plan(source).equities()] or source.assets
    if len(indices) > 1:
        raise InputError(f"implied_vols: say which asset the quotes are for: {', '.join(indices)}")
    return indices[0]


def equity_checks(source: Source, asset: str, market: rules.Market, threads: int | None) -> Iterator[Check]:
    """Price each option at its ratio of strike to forward, with the index as a control variate.

    The ratio makes quotes on a price index comparable with the set's total-return index. A maturity between
    two time steps takes a weighted mean of the prices at both.
    """
    if asset not in source.assets:
        raise InputError(f"implied_vols: the set has no asset '{asset}'; {suggest(asset, source.assets)}")
    quotes, position = _checked(market.implied_vols[asset]), source.assets.index(asset)
    positions = np.interp(quotes["maturity"], source.times, np.arange(len(source.times))).round(4)
    steps = np.unique([np.floor(positions), np.ceil(positions)]).astype(int)

    def at_steps(paths: Paths) -> Floats:
        growth = paths.equity[position, steps] / paths.equity[position, 0]
        return np.stack([paths.discount[steps], paths.discount[steps] * growth], axis=1)

    by_step = dict(zip(steps.tolist(), sample(source, at_steps, threads), strict=True))
    sampler, allowed = Sampler(source.count, source.batch), market.tolerances.stated()
    average = rules.MeanOfQuotes(sampler)
    for (maturity, step), smile in quotes.assign(step=positions).groupby(["maturity", "step"]):
        levels = (smile["strike"] / smile["forward"]).to_numpy()
        modelled = _model_vols(source, asset, maturity, levels)
        for level, vol, model in zip(levels, smile["vol"], modelled, strict=True):
            check = rules.quoted("market_implied_vol", asset, maturity, level, vol, model)
            scale, reach = _scale(level, maturity), _reach(level, vol * math.sqrt(maturity))
            if reason := _why_not(source, maturity, reach):
                yield check._replace(note=reason)
                continue
            prices = _time_values(level, *by_step[math.floor(step)])
            if share := step % 1:
                prices = (1 - share) * prices + share * _time_values(level, *by_step[math.ceil(step)])
            mean = sampler.mean(prices, min(scale.price(vol) / reach, 1))
            yield (check := rules.against_market(check, mean, scale, allowed["implied_vols"]))
            average.add(check, prices, mean, scale)
    yield from average.checks(f"{asset}: mean of the quotes", allowed["implied_vols_mean"])


def _checked(quotes: pd.DataFrame) -> pd.DataFrame:
    if not set(_COLUMNS) <= set(quotes) or quotes.empty:
        raise InputError("implied_vols: needs a row for each quote, with maturity, strike, forward and vol")
    quotes = quotes[_COLUMNS].apply(pd.to_numeric, errors="coerce").astype(float)
    problems = {
        "maturity, strike, forward and vol must be above 0": ~(np.isfinite(quotes) & (quotes > 0)).all(
            axis=1
        ),
        "vol must be a decimal; write 0.2 for 20%": quotes["vol"] * np.sqrt(quotes["maturity"]) > 4,
    }
    for cause, bad in problems.items():
        if bad.any():
            raise InputError(f"implied_vols: quote {bad.idxmax()}: {cause}")
    if not 0.1 < (quotes["strike"] / quotes["forward"]).median() < 10:
        raise InputError("implied_vols: the strikes are not in the units of the forward or of spot")
    return quotes


def _model_vols(source: Source, asset: str, maturity: float, levels: Floats) -> Floats:
    if source.model and source.measure == "risk_neutral":
        rates, model = source.model.rates, source.model.equity[asset]
        if not (isinstance(model, BondFund) or why_no_formula(rates, model)):
            return model_vols(levels * model.spot / rates.discount(maturity), maturity, rates, model)
    return np.full(len(levels), np.nan)


def _why_not(source: Source, maturity: float, reach: float) -> str:
    """Why the scenarios cannot price an option, or nothing if they can."""
    if source.measure == "real_world":
        return rules.REAL_WORLD
    if maturity > source.times[-1] + 1e-6:
        return rules.BEYOND_HORIZON
    if maturity < source.times[1] - 1e-4:
        return "the quote expires within the first time step"
    return rules.OUT_OF_REACH if source.count * reach < rules.MIN_IN_THE_MONEY else ""


def _reach(level: float, deviation: float) -> float:
    """The probability that the option which is out of the money pays, at the market's volatility."""
    below = NormalDist().cdf(math.log(level) / deviation + deviation / 2)
    return below if level <= 1 else 1 - below


def _time_values(level: float, discount: Floats, discounted_index: Floats) -> Floats:
    """Each scenario's estimate of the time value, as a share of the forward's present value.

    The strike is `level` times the set's own forward, so that a miss in the curve does not count twice.
    """
    deflator = discount / discount.mean()
    forward_contract = discounted_index - level * deflator
    put = np.maximum(-forward_contract, 0)
    prices = rules.controlled(put, forward_contract - (1 - level))
    # The mean discount factor is an estimate too, and the price moves with it.
    slope = np.cov(put, forward_contract, ddof=0)[0, 1] / max(forward_contract.var(), 1e-300)
    prices = prices - level * ((deflator * (put > 0)).mean() + slope) * (deflator - 1)
    return np.asarray(prices - max(level - 1, 0))


def _scale(level: float, maturity: float) -> rules.Scale:
    low, high = sorted((level, 1.0))
    return rules.Scale(
        lambda vol: float(black_price("call", low, high, max(vol, 0) ** 2 * maturity)),
        lambda value: float(implied_vol("call", np.clip(value, 0, low * (1 - 1e-12)), low, high, maturity)),
    )
