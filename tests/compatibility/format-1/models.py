import os

import fuzzinv_jax as fz

# Read from outside the file, so that a test can change the model and not its source.
DEMAND = float(os.environ.get("EOQ_DEMAND", 1200))


def cost(v):
    held = fz.integral(lambda t: v.Q - DEMAND * t, 0, v.Q / DEMAND)
    return (v.K + v.h * held) * DEMAND / v.Q


eoq = fz.Model(
    parameters={"K": fz.Parameter(100, min=0), "h": fz.Parameter(6, min=0)},
    decisions={"Q": fz.Decision(min=0, start=100)},
    minimize=cost,
)
