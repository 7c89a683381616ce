"""Turning a cell's state into the bounded numbers on which its value and greeks are regressed."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from esg.arrays import Floats, ratio
from liabilities.hedging.state import State

_MONEY = 0.02  # A variable of at least this share of the account is taken to be an amount of money.


@dataclass(frozen=True)
class Features:
    """With A the account, an amount B such as a base gives the moneyness A/(A + B).

    A variable that is small beside the account, such as a count or an index level, is measured against its
    own typical size. So is the account for one life, which matters where some amounts are fixed.
    """

    typical: Floats  # for one life: the account, and then each variable
    is_money: np.ndarray  # for each variable
    counts_account: bool

    @classmethod
    def of(cls, pilot: State, *, counts_account: bool) -> Self:
        sizes = abs(np.array([pilot.account, *pilot.variables])).sum(axis=(1, 2))
        typical = ratio(sizes, pilot.lives.sum()) + 1e-9
        is_money = (typical[1:] > _MONEY * typical[0]) & (pilot.variables >= 0).all(axis=(1, 2))
        return cls(typical, is_money, counts_account)

    def size(self, state: State) -> Floats:
        """The account and the largest amount in force. Values are modelled in proportion to this."""
        least = (1e-3 if self.is_money.any() else 1) * self.typical[0] * state.lives
        return np.asarray(state.account + np.max([least, *abs(state.variables[self.is_money])], axis=0))

    def of_policies(self, state: State, growth: float = 1.0) -> Floats:
        """The features (feature, date, scenario) from 0 to 1, after the accounts have grown by `growth`."""
        account, features = growth * state.account, []
        for values, typical, is_money in zip(state.variables, self.typical[1:], self.is_money, strict=True):
            if is_money:
                features.append(ratio(account, account + abs(values)))
            else:
                features.append(0.5 + 0.5 * ratio(values, abs(values) + typical * state.lives))
        if self.is_money.sum() > 1:  # A benefit is often the greatest of several amounts.
            features.append(np.min(np.array(features)[self.is_money], axis=0))
        if self.counts_account or not features:
            features.append(ratio(account, account + self.typical[0] * state.lives))
        return np.array(features)
