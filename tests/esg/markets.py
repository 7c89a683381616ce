"""Model tables that many tests share."""

from esg.models.scenario_set import ScenarioSet

VASICEK = {"model": "vasicek", "initial": 0.02, "mean": 0.03, "speed": 0.3, "vol": 0.01}
CURVE = {"maturities": [1, 5, 10, 30], "rates": [0.02, 0.028, 0.032, 0.03]}
G2 = {"model": "g2", "speeds": [0.77, 0.08], "vols": [0.022, 0.010], "rho": -0.7, "curve": CURVE}
RATE_VOLS = {"times": [0.3, 2, 10], "vols": [0.015, 0.009, 0.005]}  # The first change falls within a month.
HULL_WHITE_BY_TIME = {"model": "hull_white", "speed": 0.03, "vol": RATE_VOLS, "curve": CURVE}
BLACK_SCHOLES = {"model": "black_scholes", "vol": 0.2}
JUMPS = {"jump_intensity": 0.45, "jump_mean": -0.044, "jump_vol": 0.088}
HESTON = {"model": "heston", "v0": 0.0314, "kappa": 0.2145, "theta": 0.0314, "xi": 0.0955, "rho": -0.65}
SVJD = HESTON | JUMPS | {"model": "svjd"}


def constant(rate):
    return {"model": "constant", "rate": rate}


def scenario_set(equity=SVJD, rates=VASICEK, **keys):
    """`equity` is one model's table, or a table of them by name."""
    assets = {"index": equity} if "model" in equity else equity
    defaults = {"measure": "risk_neutral", "count": 20_000, "years": 5, "seed": 1}
    return ScenarioSet(**defaults | keys, rates=rates, equity=assets)
