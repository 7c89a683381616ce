"""A curve or another long list is one row among the settings that differ."""

import json

import numpy as np
import pytest
import xarray as xr

from reports.metrics.changed_inputs import changed_settings
from reports.stored.results import Results

YEARS = np.arange(1, 41)


def differences(*settings):
    def stored(one):
        text = json.dumps(one | {"analyses": None}, default=np.ndarray.tolist)
        attrs = {"measure": "risk_neutral", "parameters": text}
        results = Results(xr.Dataset({"pv_claims": ("scenario", [1.0])}, {"product": ["a"]}, attrs))
        for kind, table in one.get("analyses", {}).items():
            results.analyses[kind] = xr.Dataset(attrs={"settings": json.dumps(table)})
        return [results]

    return changed_settings(*map(stored, settings)).to_numpy().tolist()


@pytest.mark.parametrize("later", [YEARS, np.arange(2, 101) / 2])
def test_a_curve_is_one_row_beside_its_other_keys(later):
    old = {"maturities": YEARS, "rates": 0.02 + YEARS / 1e4, "extrapolation": {"ufr": 0.033}}
    new = {"maturities": later, "rates": 0.03 + 0.01 * (later == 7), "extrapolation": {"ufr": 0.032}}
    assert differences({"curve": old}, {"curve": new}) == [
        [
            "curve",
            "40 rates, 2.010% at 1y, 2.100% at 10y, 2.300% at 30y; furthest apart, 2.070% at 7y",
            f"{len(later)} rates, 3.000% at 1y, 3.000% at 10y, 3.000% at 30y; furthest apart, 4.000% at 7y",
        ],
        ["curve.extrapolation.ufr", 0.033, 0.032],
    ]


def test_the_settings_of_analyses_that_both_runs_hold_are_compared_once():
    def analyses(cash, shock):
        account = {"general_account": {"cash": cash}}
        solvency = {"interest_up": dict.fromkeys(range(1, 21), shock)}
        return {"general_account": account, "reserves": account, "solvency": solvency}

    old, new = analyses(8, 0.7), analyses(9, 0.6) | {"greeks": {"key_rates": [1]}}
    assert differences({"analyses": old}, {"analyses": new}) == [
        ["general_account.cash", 8, 9],
        ["solvency.interest_up", *(f"20 differences; the first, 1, is {shock}" for shock in (0.7, 0.6))],
    ]


def test_a_long_list_is_one_row():
    old = {"lapse": YEARS, "one": YEARS, "matrix": np.eye(5), "bonds": [{"face": 1}] * 20}
    new = {"lapse": YEARS.clip(max=30), "one": YEARS.clip(2), "matrix": np.ones((5, 5)), "bonds": [{}] * 20}
    lapse, one, matrix, bonds = differences(old, new)
    assert lapse == ["lapse", *(f"10 differences; the first, [31], is {rate}" for rate in (31, 30))]
    assert one == ["one[1]", 1, 2]
    assert (matrix[0], bonds[0]) == ("matrix", "bonds")
