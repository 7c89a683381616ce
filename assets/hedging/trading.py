"""The positions that hedge a liability's greeks, with their gains and transaction costs."""

from typing import NamedTuple

import numpy as np

from assets.hedging.instruments import InstrumentPaths, price_instrument
from assets.hedging.programme import HedgeProgramme
from assets.hedging.valuation_dates import HedgeMarket, PathGreeks
from esg.arrays import Floats, ratio

_GREEK_FLOOR = 0.2  # as a share of the contract's greek on the date of purchase


class Trades(NamedTuple):
    """The result of trading a programme along some paths."""

    gains: Floats  # (step, scenario), discounted and before transaction costs
    costs: Floats  # (step, scenario), discounted
    unmatched: PathGreeks  # the liability's greeks less the hedge's


class HedgePortfolio:
    """A programme's instruments along some paths: one bond, and the others for each of the `indices`."""

    def __init__(self, programme: HedgeProgramme, market: HedgeMarket, indices: list[int]) -> None:
        self.programme = programme
        self.market = market
        self.instruments = {
            (greek, index): price_instrument(instrument, market, index)
            for greek, instrument in programme.legs.items()
            for index in ([0] if greek == "rho" else indices)
        }

    def trade(self, liability: PathGreeks, per_year: int | None = None) -> Trades:
        """Hedge the liability's greeks. `per_year` overrides the programme's rebalancing frequency."""
        unmatched = {name: greek.copy() for name, greek in liability.items()}
        steps = np.arange(len(self.market.times) - 1)
        rolls = np.zeros(len(steps), bool)
        for instrument in self.instruments.values():
            rolls |= instrument.bought == steps
        interval = self.market.per_year // (per_year or self.programme.rebalances_per_year)
        due = rolls | (steps % interval == 0)
        gains, costs = np.zeros((2, *self.market.discount[1:].shape))
        for (greek, index), instrument in self.instruments.items():
            held = _positions(self._target(greek, index, unmatched), due, rolls, self.programme.band)
            for name, per_contract in instrument.greeks.items():
                unmatched[name][slice(None) if name == "rho" else index] -= held * per_contract
            gains += held * instrument.gain
            if self.programme.legs[greek].transaction_cost:
                costs += _transaction_costs(held, instrument)
        return Trades(gains, costs, unmatched)

    def _target(self, greek: str, index: int, unmatched: PathGreeks) -> Floats:
        """The number of contracts that offsets the unmatched greek."""
        instrument = self.instruments[greek, index]
        needed = unmatched[greek][index]
        if greek not in instrument.greeks:
            return np.zeros(needed.shape)
        per_contract = instrument.greeks[greek]
        if greek == "rho":
            # One bond cannot offset several factors, so its position minimises the variance that remains.
            weights = np.einsum("ijd,jds->ids", self.market.rate_covariance, per_contract)
            deviation = np.sqrt(np.maximum((weights * per_contract).sum(axis=0), 0))
            return _contracts(
                ratio((weights * unmatched[greek]).sum(axis=0), deviation), deviation, instrument
            )
        if greek == "delta":
            # Where falls are larger than rises, part of the loss from gamma moves with the index.
            needed = needed + 0.5 * self.market.square_slope(index) * unmatched["gamma"][index]
            if self.programme.delta and self.programme.delta.minimum_variance:
                needed = needed + self.market.variance_slope(index) * unmatched["vega"][index]
            return ratio(needed, per_contract)
        vega_leg = self.instruments.get(("vega", index))
        if greek == "gamma" and vega_leg and "vega" in vega_leg.greeks:
            # Vega is hedged next, with contracts that have gamma too, so solve for both positions together.
            gamma_per_vega = _contracts(vega_leg.greeks["gamma"], vega_leg.greeks["vega"], vega_leg)
            needed = needed - gamma_per_vega * unmatched["vega"][index]
            per_contract = per_contract - gamma_per_vega * instrument.greeks["vega"]
        return _contracts(needed, per_contract, instrument)


def _contracts(needed: Floats, per_contract: Floats, instrument: InstrumentPaths) -> Floats:
    """needed / per_contract, scaled down where the greek is so small that the position would be unbounded."""
    floor = _GREEK_FLOOR * per_contract[instrument.bought]
    return ratio(needed * per_contract, np.maximum(per_contract**2, floor**2))


def _positions(target: Floats, due: np.ndarray, rolls: np.ndarray, band: float) -> Floats:
    """The position held over each step. It is closed as soon as its target is zero, even between dates."""
    if band == 0:
        return target[np.maximum.accumulate(np.arange(len(due)) * due)] * (target != 0)
    held = target.copy()
    for k in np.flatnonzero(~rolls):
        trades = due[k] & (abs(target[k] - held[k - 1]) > band * abs(target[k])) | (target[k] == 0)
        held[k] = np.where(trades, target[k], held[k - 1])
    return held


def _transaction_costs(held: Floats, instrument: InstrumentPaths) -> Floats:
    """A roll sells the whole position and buys a new one. The final position is sold on the last date."""
    closes = np.append(np.diff(instrument.bought) > 0, True)[:, None]
    carried = np.roll(held * ~closes, 1, axis=0)
    return abs(held - carried) * instrument.opening_cost + closes * abs(held) * instrument.closing_cost
