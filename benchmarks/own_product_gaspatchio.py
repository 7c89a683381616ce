"""`own_product.HighWater` in gaspatchio, with a row for each policy and scenario, and a list of months.

Its arguments are a file of inputs and the number of repeats. It prints each policy's net cost and the
shortest time, as JSON.
"""

import json
import sys
import time

import numpy as np
import polars as pl
from gaspatchio import ActuarialFrame

FEE = 0.015 / 12


def net_costs(policies: pl.DataFrame, market: pl.DataFrame) -> list[float]:
    frame = ActuarialFrame(policies.join(market, how="cross"))
    frame.kept = frame.growth * (1 - FEE)
    frame.account = frame.kept.projection.accumulate(initial=frame.premium, multiply=frame.kept, add=0.0)
    frame.relative = frame.account / frame.premium
    frame.highest = frame.relative.list.eval(pl.element().cum_max().clip(lower_bound=1))
    frame.ratio = frame.relative / frame.highest
    frame.staying = frame.ratio.list.eval(1 - 0.01 / (1 + (4 * (1 - pl.element())).exp()))
    frame.lives = frame.staying.list.eval(pl.element().cum_prod().shift(1, fill_value=1))
    frame.weight = frame.lives * frame.discount
    frame.fees = (frame.weight * frame.account).list.sum() * (FEE / (1 - FEE))
    frame.top_up = (0.9 * frame.highest.list.last() - frame.relative.list.last()).clip(lower_bound=0)
    frame.net_cost = frame.top_up * frame.premium * frame.weight.list.last() - frame.fees
    means = frame.select("policy", "net_cost").collect().group_by("policy").agg(pl.col("net_cost").mean())
    return means.sort("policy")["net_cost"].to_list()


if __name__ == "__main__":
    inputs = np.load(sys.argv[1])
    policies = pl.DataFrame({"premium": inputs["accounts"]}).with_row_index("policy")
    market = pl.DataFrame(
        [pl.Series(name, inputs[name].copy()).arr.to_list() for name in ("growth", "discount")]
    )
    found = net_costs(policies, market)
    seconds = []
    for _ in range(int(sys.argv[2])):
        start = time.perf_counter()
        net_costs(policies, market)
        seconds.append(time.perf_counter() - start)
    print(json.dumps([found, min(seconds)]))
