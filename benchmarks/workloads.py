"""The sweeps that are timed, and each one's cost as a capable user would write it for a peer."""

import itertools
import math
import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.integrate import quad

from fuzzinv_jax.models.catalogue import BUILT_IN
from fuzzinv_jax.plan.loading import load_plan

SWEEPS = Path(__file__).parents[1] / "sweeps"
_TABLE_PARAMETERS = (
    *("holding_cost", "shortage_cost", "ordering_cost", "spoilage_cost", "backorder_cost"),
    *("decay_rate", "decay_scale", "credit_period", "adverts", "advert_elasticity", *"Khgds"),
)

# Takes the decisions, the parameters by their result column names, and a maths library.
Cost = Callable[[Any, SimpleNamespace, Any], Any]


@dataclass(frozen=True)
class Workload:
    sweep: dict[str, Any]
    decisions: list[str]
    start: list[float]
    bounds: list[tuple[float, float]]
    cost: Cost | None = None
    scipy_cost: Cost | None = None
    objective: str = "cost"
    newton_steps: int = 6
    starts_at: str | None = None  # a parameter, which optimistix takes in place of `start`


def load(path: Path) -> dict[str, Any]:
    return tomllib.loads(path.read_text("utf-8"))


def resized(sweep: dict[str, Any], share: float) -> dict[str, Any]:
    """With about `share` of the rows, by changing the counts of the first two ranges."""
    axes = [dict(axis) for axis in sweep["axis"]]
    if "sample" in axes[0]:
        return sweep | {"axis": [axes[0] | {"count": round(axes[0]["count"] * share)}]}
    ranges = [(a, k) for a in axes for k in ("percent", "values") if "count" in a.get(k, ())][:2]
    counts = [axis[key]["count"] for axis, key in ranges]
    first = max(2, round(counts[0] * math.sqrt(share)))
    second = max(2, round(counts[0] * counts[1] * share / first))
    for (axis, key), count in zip(ranges, (first, second), strict=True):
        axis[key] = axis[key] | {"count": count}
    return sweep | {"axis": axes}


def small_table(sweep: dict[str, Any]) -> dict[str, Any]:
    """The same model, with five of its parameters changed one at a time: 25 rows."""
    model = sweep["model"]
    known = BUILT_IN[model]["exact"].parameters if isinstance(model, str) else sweep["parameters"]
    varied = [name for name in _TABLE_PARAMETERS if name in known][:5]
    return sweep | {"axis": [{"each": varied, "percent": [-20, -10, 0, 10, 20]}]}


def long_formula() -> dict[str, Any]:
    """sweeps/own/eoq.toml, with small terms added until the cost has nearly 4,000 characters."""
    sweep = load(SWEEPS / "own" / "eoq.toml")
    kinds = ("h*exp(-Q/{0})", "K*log(1 + Q/{0})/D", "h*(Q/{0})^1.5/K", "K*Q/({0} + Q^2)")
    for k in itertools.count():
        term = " + " + kinds[k % len(kinds)].format(100 + k)
        if len(sweep["model"]["minimize"] + term) > 4000:
            return sweep
        sweep["model"]["minimize"] += term


def published_2_amounts(x: Any, p: SimpleNamespace, xp: Any) -> tuple[Any, Any]:
    """Cost and order. It takes t1 > μ for granted, which the built-in model does not."""
    t1, length, mu, credit, beta = x[0], x[1], p.ramp_time, p.credit_period, p.decay_shape

    def moments(n: int, t: Any) -> tuple[Any, Any]:
        z = p.decay_scale * xp.exp(beta * xp.log(t))
        held = 1 / (n + 2) + z * (beta / (n + beta + 2) - z / (n + 2 * beta + 2)) / (beta + 1)
        return t ** (n + 1) * (1 / (n + 1) + z / (n + beta + 1)), t ** (n + 2) * held

    now, ramp, level, due = moments(0, t1), moments(1, mu), moments(0, mu), moments(0, credit)
    opening, held = (mu * now[i] + (ramp[i] - mu * level[i]) for i in (0, 1))
    survival = credit * (1 - p.decay_scale * xp.exp(beta * xp.log(credit)) / (beta + 1))
    financed = now[1] - due[1] - survival * (now[0] - due[0])
    per_slope = (
        p.holding_cost * held
        + p.unit_cost * (opening - mu * (t1 - mu / 2))
        - p.shortage_cost * t1 * (length - t1)
        + p.lost_sale_cost * p.backlog_decay * (length**2 - t1**2) / 2
        + p.unit_cost * (p.interest_charged * financed - p.interest_earned * t1**2 / 2)
    )
    order = p.demand_slope * (opening + length - t1)
    return (p.ordering_cost + p.demand_slope * per_slope) / length, order


def published_2(x: Any, p: SimpleNamespace, xp: Any) -> Any:
    return published_2_amounts(x, p, xp)[0]


def fuzzy_price_demand(x: Any, p: SimpleNamespace, xp: Any) -> Any:
    demand, stock, total = p.demand_scale * p.unit_cost**p.demand_exponent, p.lot_size - x[0], 0
    for vertex, weight in ((1, 0.25), (2, 0.5), (3, 0.25)):
        holding, rate = (getattr(p, f"{name}_v{vertex}") for name in ("holding_cost", "decay_rate"))
        held = (stock - demand * xp.log1p(rate * stock / demand) / rate) / rate
        total += weight * (holding + p.spoilage_cost * rate) * held
    return (
        p.unit_cost * p.lot_size
        + p.ordering_cost
        + total
        + p.shortage_cost * x[0] ** 2 / (2 * demand)
    )


def exact_trade_credit(x: Any, p: SimpleNamespace, xp: Any) -> Any:
    """The built-in's own function, with the quadrature rule that its Newton steps use."""
    from fuzzinv_jax import Symbols
    from fuzzinv_jax.models.builtin import trade_credit
    from fuzzinv_jax.models.calculus.integration import quadrature

    outputs = trade_credit.FORMS["exact"].outputs
    assert outputs
    with quadrature.fineness(quadrature.REFINEMENTS[0].rule):
        return outputs(Symbols(vars(p) | {"stockout_time": x[0], "cycle_time": x[1]}))["cost"]


def exact_trade_credit_by_quad(x: Any, p: SimpleNamespace, xp: Any) -> float:
    (t1, length), mu, credit = x, p.ramp_time, p.credit_period

    def over(function: Callable[[float], float], low: float, high: float) -> float:
        return quad(function, low, high, points=[mu] if low < mu < high else None)[0]

    def stock(t: float) -> float:
        needed = over(lambda u: min(u, mu) * math.exp(p.decay_scale * u**p.decay_shape), t, t1)
        return needed * math.exp(-p.decay_scale * t**p.decay_shape)

    def shortage(t: float) -> float:
        stays = math.exp(-p.backlog_decay * (length - t))
        return min(t, mu) * (
            p.shortage_cost * stays * (length - t) + p.lost_sale_cost * (1 - stays)
        )

    due = min(credit, t1)
    financed = over(stock, due, t1)
    per_slope = (
        p.holding_cost * (over(stock, 0, due) + financed)
        + p.unit_cost * (stock(0) - over(lambda t: min(t, mu), 0, t1))
        + over(shortage, t1, length)
        + p.unit_cost * p.interest_charged * financed
        - p.unit_cost * p.interest_earned * over(lambda t: min(t, mu) * (credit - t), 0, due)
    )
    return (p.ordering_cost + p.demand_slope * per_slope) / length


def normal_newsvendor(x: Any, p: SimpleNamespace, xp: Any) -> Any:
    """32 Gauss nodes on each side of the order, out to eight standard deviations."""
    nodes, weights = np.polynomial.legendre.leggauss(32)
    deviation, total = p.cv * p.mu, 0
    for side, penalty in ((-1, p.o), (1, p.u)):
        width = p.mu + side * 8 * deviation - x[0]
        distances = width * (nodes + 1) / 2
        density = xp.exp(-(((x[0] + distances - p.mu) / deviation) ** 2) / 2) / deviation
        total += penalty * width * xp.sum(weights * distances * density) / 2
    return total / math.sqrt(2 * math.pi)


def unrelated_rows() -> dict[str, Workload]:
    """Workloads whose rows are drawn at random, so that no lattice predicts their starts."""
    grid = workloads()["speed"]
    base = {str(slot): v.vertices[0] for slot, v in load_plan(grid.sweep).base.values.items()}
    ranges = {
        axis["vary"]: [base[axis["vary"]] * (1 + axis["percent"][e] / 100) for e in ("from", "to")]
        for axis in grid.sweep["axis"]
    }
    newsvendor = {
        "minimize": "integral((o*max(Q - x, 0) + u*max(x - Q, 0))"
        "*normpdf((x - mu)/(cv*mu))/(cv*mu), x, -inf, inf)",
        "decisions": {"Q": {"min": 0}},
    }
    demands = {"o": [1, 4], "u": [3, 14], "mu": [2500, 10_000], "cv": [0.025, 0.1]}
    return {
        "speed-table": replace(grid, sweep=grid.sweep | _drawn(ranges, 2**20)),
        "normal-news": Workload(
            {"model": newsvendor} | _drawn(demands, 2**17),
            ["Q"],
            [5000],
            [(0, math.inf)],
            normal_newsvendor,
            starts_at="mu",
        ),
    }


def _drawn(ranges: Mapping[str, Sequence[float]], count: int) -> dict[str, Any]:
    return {"axis": [{"sample": "random", "count": count, "ranges": ranges}]}


def workloads() -> dict[str, Workload]:
    speed, grid = load(SWEEPS / "speed.toml"), load(SWEEPS / "million.toml")
    # The peers' closed form divides by the decay rate, so this grid leaves out 0.
    grid["axis"][1]["values"] = {"from": 0.01, "to": 0.2, "step": 0.01}
    # Dearer lost sales give every row a finite optimum.
    exact = resized(speed, 0.04) | {"form": "exact", "parameters": {"lost_sale_cost": 50}}
    ranges = [{"vary": name, "percent": {"from": -40, "to": 40, "count": 40}} for name in "Khgd"]
    decaying = load(SWEEPS / "own" / "decaying-item.toml") | {"axis": ranges}
    ranges = [
        {"vary": name, "percent": {"from": -30, "to": 30, "count": 30}}
        for name in ("K", "h", "D", "theta")
    ]
    stocks = load(SWEEPS / "own" / "production-with-decay.toml") | {"axis": ranges}
    times, box = ["stockout_time", "cycle_time"], [(0.05, 3.0)] * 2
    plan = [f"{name}_{item}" for name in ("order_quantity", "backlog") for item in (1, 2)]
    return {
        "speed": Workload(speed, times, [0.7, 0.9], [(0.4, 1.3)] * 2, published_2, published_2),
        "price-demand": Workload(
            resized(grid, 10),
            ["backlog"],
            [90],
            [(0, 200)],
            fuzzy_price_demand,
            fuzzy_price_demand,
            newton_steps=4,
        ),
        "trade-credit": Workload(
            exact, times, [0.7, 1.0], box, exact_trade_credit, exact_trade_credit_by_quad
        ),
        "multi-item-goals": Workload(
            load(SWEEPS / "backorder-costs.toml"),
            [*plan, "satisfaction"],
            [200, 250, 80, 100, 0.5],
            [(0, math.inf)] * 4 + [(0, 1)],
            objective="satisfaction",
        ),
        "decaying-item": Workload(decaying, ["t1", "T"], [0.5, 1], [(0.01, 5)] * 2),
        "stocks": Workload(stocks, ["T"], [0.5], [(0.01, 5)]),
    }
