"""A small run file and policy table for tests to vary."""

RUN = """
[scenarios.pricing]
measure = "risk_neutral"
count = 300
seed = 1
rates = { model = "vasicek", initial = 0.02, mean = 0.03, speed = 0.3, vol = 0.01 }

[scenarios.pricing.equity.sp500]
model = "svjd"
v0 = 0.0314
kappa = 0.2145
theta = 0.0314
xi = 0.0955
rho = -0.65
jump_intensity = 0.45
jump_mean = -0.044
jump_vol = 0.088

[scenarios.real]
extends = "pricing"
measure = "real_world"
equity.sp500.drift = 0.0864

[funds.managed]
kind = "target_vol"
asset = "sp500"
target = 0.12
initial_vol = 0.12
window = 0.5
fee = 0.009

[products.income]
kind = "gmwb"
withdrawal_rate = 0.07
ends_at_maturity = true
guarantee_fee = 0.009
lapse = [0.02, 0.03, 0.05]
dynamic_lapse = true

[products.savings]
kind = "endowment"
death_guarantee = 1
guarantee_fee = 0.005

[policies]
file = "policies.csv"
defaults = { fund = "managed" }
"""
POLICIES = """policy_id,product,sex,age,account_value,term
007,income,F,60,100000,20
B2,savings,M,45.5,50000,10
=1+1,savings,F,50,80000,12
"""


def write_run(folder, run=RUN, policies=POLICIES):
    (folder / "policies.csv").write_text(policies, encoding="utf-8")
    (folder / "run.toml").write_text(run, encoding="utf-8")
    return folder / "run.toml"


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != ".lock"}
