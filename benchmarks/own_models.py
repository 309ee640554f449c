"""Models as users type them: with switches, stocks and items, each beside a simpler one."""

from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar

from benchmarks.solving import Product
from benchmarks.timing import Options, check_agreement, median_seconds, print_table, ratio
from benchmarks.workloads import SWEEPS, load, resized, workloads
from fuzzinv_jax.plan.loading import load_plan

Sweep = dict[str, Any]
_SCIPY_ROWS = 4


def _path(rate: Callable[[float, float], float], start: float, end: float, value: float) -> Any:
    """Returns the stock at `end`, and its integral."""
    found = solve_ivp(
        lambda t, y: [rate(t, y[0]), y[0]], (start, end), [value, 0], rtol=1e-8, atol=1e-8
    )
    return found.y[0, -1], abs(found.y[1, -1])


def _production(p: SimpleNamespace, length: float) -> float:
    rising = partial(_path, lambda t, y: p.P - p.D - p.theta * y, 0, value=0)
    falling = partial(_path, lambda t, y: -p.D - p.theta * y, length, value=0)
    t1 = brentq(lambda t: rising(t)[0] - falling(t)[0], 0, length)
    return (p.K + p.h * (rising(t1)[1] + falling(t1)[1]) + p.c * (p.P * t1 - p.D * length)) / length


def _two_stores(p: SimpleNamespace, length: float) -> float:
    idle = partial(_path, lambda t, y: -p.g * t * y, 0, value=p.W)
    own = partial(_path, lambda t, y: -p.a - p.b * t - p.g * t * y, length, value=0)
    empty = brentq(lambda t: idle(t)[0] - own(t)[0], 0, length)
    first, rented = _path(lambda t, y: -p.a - p.b * t - p.beta * y, empty, 0, 0)
    spoiled = p.W + first - p.a * length - p.b * length**2 / 2
    return (p.K + p.F * rented + p.H * (idle(empty)[1] + own(empty)[1]) + p.c * spoiled) / length


def _saturating(p: SimpleNamespace, length: float) -> float:
    first, held = _path(lambda t, y: -p.a - p.b * y / (p.m + y) - p.g * t * y, length, 0, 0)
    return (p.K + p.c * first + p.h * held) / length


_BY_SCIPY = {
    "production-with-decay": _production,
    "two-stores": _two_stores,
    "saturating-demand": _saturating,
}


def _varied(sweep: Sweep, name: str, rows: float) -> Sweep:
    axis = {"vary": name, "percent": {"from": -40, "to": 40, "count": max(int(rows), 16)}}
    return sweep | {"axis": [axis]}


def _own(name: str) -> Sweep:
    return load(SWEEPS / "own" / f"{name}.toml")


def _discount(price: Any, start: dict[str, float]) -> Sweep:
    model = {
        "minimize": "c*D + 49*D/Q + c*Q/10",
        "decisions": {"Q": {"min": 0, **start}},
        "definitions": {"c": price},
    }
    return {"model": model, "parameters": {"D": 1000}}


def _store(items: int) -> Sweep:
    draws = np.random.default_rng(0).uniform([20, 100, 2, 0.5], [90, 900, 8, 2], (items, 4))
    listed = [dict(zip("KDhv", own, strict=True)) for own in draws.tolist()]
    return _own("shared-store") | {"items": listed, "parameters": {"room": 100 * items}}


def _as_formulas(name: str) -> Sweep:
    """The built-in with items, restated with the same start."""
    values = load_plan({"model": name}).base.values
    keeping = "1/(holding_cost + unit_cost*decay_rate) + 1/shortage_cost"
    definitions = {
        "lot": f"sqrt(2*ordering_cost*base_demand*({keeping}))",
        "rough": "lot*min(storage/sum(space*lot), 1)",
        "g": "decay_rate + stock_sensitivity",
        "t1": "log1p(g*(Q - b)/base_demand)/g",
        "held": "(Q - b - base_demand*t1)/g",
        "T": "t1 + b/base_demand",
        "outlay": "unit_cost*Q + holding_cost*held + ordering_cost",
        "gain": "sum((price*Q - outlay - b*(backorder_cost + shortage_cost*b/base_demand/2))/T)",
        "spoilage": "sum(unit_cost*decay_rate*held/T)",
        "spend": "sum(outlay/T)",
    }
    each, limits = {"min": 0, "per_item": True}, ["sum(space*Q) <= storage", "b <= Q"]
    model: Sweep = {
        "decisions": {"Q": each | {"start": "rough"}, "b": each | {"start": "0.4*rough"}}
    }
    if name == "multi-item":
        limits += ["spoilage <= spoilage_goal", "spend <= budget"]
        model["maximize"] = "gain"
    else:
        model["goals"] = {
            "gain": {"at_least": "profit_goal", "tolerance": "profit_tolerance"},
            "spoilage": {"at_most": "spoilage_goal", "tolerance": "spoilage_tolerance"},
            "spend": {"at_most": "budget", "tolerance": "budget_tolerance"},
        }
    named = dict(zip(("storage", "order", "spoiled", "spent"), limits, strict=False))
    by_item = [
        {s.parameter: v.plain() for s, v in values.items() if s.item == i} for i in (0, 1, None)
    ]
    model |= {"definitions": definitions, "subject_to": named}
    return {"model": model, "items": by_item[:2], "parameters": by_item[2]}


def _comparisons(share: float) -> list[tuple[str, Sweep, str, Sweep]]:
    many, some = 2**18 * share, 2**14 * share
    tiers = "ifelse(Q >= 2000, 4.6, ifelse(Q >= 1000, 4.8, 5))"
    pairs = [
        (
            f"three price tiers{how}",
            _varied(_discount(tiers, start), "D", many),
            "one price",
            _varied(_discount(5, start), "D", many),
        )
        for how, start in (("", {}), (", from a near start", {"start": 300}))
    ]
    decaying = _varied(_own("decaying-item"), "K", some)
    pairs += [(n, _varied(_own(n), "K", some), "decaying-item", decaying) for n in _BY_SCIPY]
    for name in ("multi-item", "multi-item-goals"):
        both = (
            _varied(sweep, "backorder_cost", some)
            for sweep in (_as_formulas(name), {"model": name})
        )
        pairs.append((f"{name} as formulas", next(both), "the built-in", next(both)))
    wide, narrow = (_varied(_store(items), "room", 256 * share) for items in (1000, 100))
    grid = resized(workloads()["price-demand"].sweep, 0.02 * share)
    along = grid | {"fuzzy": grid.get("fuzzy", {}) | {"alpha": "integral"}}
    pairs.append(('price-demand, alpha = "integral"', along, "vertices", grid))
    return [*pairs, ("shared-store, 1,000 items", wide, "100 items", narrow)]


def _scipy_loop(name: str, product: Product) -> np.ndarray:
    sweep, found = _own(name), []
    limits = sweep["model"]["decisions"]["T"]
    for setup in product.chunks[0].parameters["K"][0, :_SCIPY_ROWS]:
        cost = partial(_BY_SCIPY[name], SimpleNamespace(**sweep["parameters"] | {"K": setup}))
        best = minimize_scalar(cost, bounds=(limits["min"], limits["max"]), method="bounded")
        found.append([best.x, best.fun])
    return np.array(found).T


def run(options: Options) -> None:
    lines = []
    for name, sweep, other_name, other_sweep in _comparisons(options.share):
        own, other = (Product(load_plan(each), options.device) for each in (sweep, other_sweep))
        objectives = [each.answers([each.plan.engine.objective]) for each in (own, other)]
        actions = {"own": own.solve, "other": other.solve}
        if other_name == "the built-in":
            check_agreement(name, *objectives, decisions=0)
        if name in _BY_SCIPY:
            actions["scipy"] = partial(_scipy_loop, name, own)
            check_agreement("SciPy", actions["scipy"](), own.answers(["T", "cost"]), 1e-3)
        seconds = median_seconds(actions, 2 * options.rounds - 1)
        each = seconds["own"] / own.plan.rows
        scipy = ratio(seconds["scipy"] / _SCIPY_ROWS / each) if "scipy" in seconds else ""
        against = f"{ratio(seconds['own'] / seconds['other'])} {other_name}"
        lines.append([name, f"{each * 1e6:,.3g}", against, scipy])
    header = ["model", "µs a row", "costs", "faster than a SciPy loop"]
    print_table("Own models, solving alone on 1 core", header, lines)
