"""Each cohort's death rate in each month."""

import numpy as np

from esg.arrays import Floats
from esg.core.jit import kernel
from liabilities.inforce.records import Records, Tables


def monthly_death_rates(cohorts: Records, tables: Tables, months: int) -> Floats:
    """Return (cohort, month). Joint lives are independent, and their policy ends at the second death."""
    deaths = np.zeros((len(cohorts), months))
    _fill(deaths, cohorts, *tables)
    return deaths


@kernel
def _fill(deaths: Floats, cohorts: Records, rates: Floats, improvement: Floats, first_month: int) -> None:
    _, ages, policy_years = rates.shape
    for row in range(len(cohorts)):
        cohort = cohorts[row]
        for life in range(cohort.mortal * (1 + cohort.joint)):
            sex, q, monthly = cohort.sex[life], 0.0, 0.0
            first_alive, second_alive, before = 1.0, 1.0, 1.0
            for m in range(min(deaths.shape[1], max(cohort.months, cohort.lifetime))):
                age = min((cohort.age[life] + m) // 12, ages - 1)
                rate = rates[sex, age, min((cohort.duration + m) // 12, policy_years - 1)]
                rate *= improvement[sex, age, min((first_month + m) // 12, improvement.shape[2] - 1)]
                if rate != q:
                    q, monthly = rate, 1 - (1 - min(rate, 1.0)) ** (1 / 12)
                if life == 0:
                    deaths[row, m] = monthly
                else:
                    first_alive *= 1 - deaths[row, m]
                    second_alive *= 1 - monthly
                    either = first_alive + second_alive - first_alive * second_alive
                    deaths[row, m] = 1 - either / before if before > 0 else 1.0
                    before = either
