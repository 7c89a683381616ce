"""Positions that match a liability's greeks, and what they gain and cost."""

from typing import NamedTuple

import numpy as np

from assets.hedging.holdings import ratio
from assets.hedging.instruments import Quotes, quote
from assets.hedging.programme import Programme
from assets.hedging.valuation_dates import Greeks, Market
from esg.arrays import Floats

_FADED = 0.2  # of the greek that a contract had when bought


class Trades(NamedTuple):
    gains: Floats  # (step, scenario), discounted and before costs
    costs: Floats  # (step, scenario), discounted
    unmatched: Greeks  # the liability's less the hedge's


class Desk:
    """A programme's instruments on some paths. Each of the `indices` has its own, except for the bond."""

    def __init__(self, programme: Programme, market: Market, indices: list[int]) -> None:
        self.programme, self.market = programme, market
        self.quotes = {
            (greek, index): quote(instrument, market, index)
            for greek, instrument in programme.legs.items()
            for index in ([0] if greek == "rho" else indices)
        }

    def trade(self, liability: Greeks, per_year: int | None = None) -> Trades:
        """Hedge these greeks, `per_year` times a year if that is not to be the programme's frequency."""
        market, left = self.market, {name: greek.copy() for name, greek in liability.items()}
        steps = np.arange(len(market.times) - 1)
        rolls = np.zeros(len(steps), bool)
        for quotes in self.quotes.values():
            rolls |= quotes.bought == steps
        due = rolls | (steps % (market.per_year // (per_year or self.programme.rebalances_per_year)) == 0)
        gains, costs = np.zeros((2, *market.rate[1:].shape))
        for (greek, index), quotes in self.quotes.items():
            held = _held(self._target(greek, index, left), due, rolls, self.programme.band)
            for name, each in quotes.greeks.items():
                left[name][0 if name == "rho" else index] -= held * each
            gains += held * quotes.gain
            if self.programme.legs[greek].transaction_cost:
                costs += _costs(held, quotes)
        return Trades(gains, costs, left)

    def _target(self, greek: str, index: int, left: Greeks) -> Floats:
        quotes, needed = self.quotes[greek, index], left[greek][index]
        if greek not in quotes.greeks:
            return np.zeros(needed.shape)
        each, other = quotes.greeks[greek], self.quotes.get(("vega", index))
        if greek == "gamma" and other and "vega" in other.greeks:
            # Vega is matched next, by contracts that bring gamma with them.
            brought = _contracts(other.greeks["gamma"], other.greeks["vega"], other)
            needed, each = needed - brought * left["vega"][index], each - brought * quotes.greeks["vega"]
        return ratio(needed, each) if greek == "delta" else _contracts(needed, each, quotes)


def _contracts(needed: Floats, each: Floats, quotes: Quotes) -> Floats:
    """needed/each. A put far from its strike would take a boundless position, so there it fades to none."""
    return ratio(needed * each, np.maximum(each**2, (_FADED * each[quotes.bought]) ** 2))


def _held(target: Floats, due: np.ndarray, rolls: np.ndarray, band: float) -> Floats:
    """A position is closed as soon as there is nothing left for it to hedge."""
    if band == 0:
        return target[np.maximum.accumulate(np.arange(len(due)) * due)] * (target != 0)
    held = target.copy()
    for k in np.flatnonzero(~rolls):
        trades = due[k] & (abs(target[k] - held[k - 1]) > band * abs(target[k])) | (target[k] == 0)
        held[k] = np.where(trades, target[k], held[k - 1])
    return held


def _costs(held: Floats, quotes: Quotes) -> Floats:
    """A roll sells the whole position and buys the new one, and the last date sells what is left."""
    closes = np.append(np.diff(quotes.bought) > 0, True)[:, None]
    kept = np.roll(held * ~closes, 1, axis=0)
    return abs(held - kept) * quotes.opening_cost + closes * abs(held) * quotes.closing_cost
