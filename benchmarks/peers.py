"""Other ways to solve the same rows. Each is built once, and then maps columns to answers.

An answer has a line for each decision, and then one for the objective.
"""

import math
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.optimize import minimize

from benchmarks.workloads import Cost, Workload

Columns = dict[str, np.ndarray]
Solver = Callable[[Columns], np.ndarray]
BLOCK = 16_384
TOLERANCE = 1e-9


def _cases(varied: Columns) -> Any:
    return (
        dict(zip(varied, row, strict=True)) for row in np.array(list(varied.values())).T.tolist()
    )


def scipy_loop(work: Workload, fixed: dict[str, float], names: list[str]) -> Solver:
    """SLSQP, which unlike L-BFGS-B does not leap the ridge in the exact trade-credit cost."""
    cost, start = work.scipy_cost, np.array(work.start, float)
    assert cost

    def solve_one(case: dict[str, float]) -> list[float]:
        p = SimpleNamespace(**fixed, **case)
        scale = cost(start, p, math)
        bounds = np.array(work.bounds) / start[:, None]
        found = minimize(
            lambda u: cost((u * start).tolist(), p, math) / scale,
            start / start,
            method="SLSQP",
            bounds=bounds,
            tol=1e-12,
        )
        return [*(found.x * start), found.fun * scale]

    return lambda varied: np.array([solve_one(case) for case in _cases(varied)]).T


def optimistix_newton(
    work: Workload, fixed: dict[str, float], names: list[str], also: Cost | None = None
) -> Solver:
    import jax
    import jax.numpy as jnp
    import optimistix

    cost = work.cost
    assert cost

    def solve_one(case: dict[str, Any]) -> Any:
        p = SimpleNamespace(**fixed, **case)
        slope = jax.grad(lambda x, _: cost(x, p, jnp))
        newton = optimistix.Newton(rtol=TOLERANCE, atol=TOLERANCE)
        start = jnp.array([case[work.starts_at]] if work.starts_at else work.start, float)
        x = optimistix.root_find(slope, newton, start, max_steps=50, throw=False).value
        return jnp.stack([*x, cost(x, p, jnp), *([also(x, p, jnp)] if also else [])])

    solve_block = jax.jit(jax.vmap(solve_one, out_axes=1))

    def solve(varied: Columns) -> np.ndarray:
        count = len(varied[names[0]])
        with jax.enable_x64(True):
            blocks = [
                solve_block(
                    {
                        name: np.resize(column[i : i + BLOCK], BLOCK)
                        for name, column in varied.items()
                    }
                )
                for i in range(0, count, BLOCK)
            ]
            return np.hstack(blocks)[:, :count]

    return solve


def casadi_c(work: Workload, fixed: dict[str, float], names: list[str]) -> Solver:
    """Newton steps written out as generated C, and called in place.

    That is several times faster than generating CasADi's rootfinder. It takes a fixed number of
    steps, the fewest that reach the tolerance on this workload, and checks nothing.
    """
    import casadi

    assert work.cost
    x, p = casadi.SX.sym("x", len(work.start)), casadi.SX.sym("p", len(names))
    cost = work.cost(x, SimpleNamespace(**fixed, **{n: p[i] for i, n in enumerate(names)}), casadi)
    hessian, slope = casadi.hessian(casadi.cse(cost), x)
    step = casadi.Function("step", [x, p], [x - casadi.solve(hessian, slope)], {"cse": True})
    found = casadi.SX(work.start)
    for _ in range(work.newton_steps):
        found = step(found, p)
    answer = casadi.vertcat(found, casadi.substitute(cost, x, found))
    one = casadi.Function("one", [p], [answer], {"cse": True})
    block = casadi.MX.sym("block", len(names), BLOCK)
    generator = casadi.CodeGenerator("solve.c")
    generator.add(casadi.Function("solve", [block], [one.map(BLOCK)(block)]))
    with tempfile.TemporaryDirectory() as folder:
        library = str(Path(folder) / "solve.so")
        source = generator.generate(f"{folder}/")
        subprocess.run(
            ["gcc", "-O3", "-march=native", "-shared", "-fPIC", source, "-o", library, "-lm"],
            check=True,
        )
        compiled = casadi.external("solve", library)

    def solve(varied: Columns) -> np.ndarray:
        count = len(varied[names[0]])
        cases = np.column_stack(
            [np.resize(varied[name], -(-count // BLOCK) * BLOCK) for name in names]
        )
        answers = np.empty((len(cases), len(work.start) + 1))
        buffer, call = compiled.buffer()
        for i in range(0, count, BLOCK):
            buffer.set_arg(0, memoryview(cases[i : i + BLOCK]))
            buffer.set_res(0, memoryview(answers[i : i + BLOCK]))
            call()
        return answers[:count].T

    return solve


def ipopt_loop(work: Workload, fixed: dict[str, float], names: list[str]) -> Solver:
    """The max-min programme of multi-item-goals, built once, with exact derivatives."""
    import casadi

    x, varied_symbols = casadi.SX.sym("x", 5), casadi.SX.sym("p", len(names))
    values = fixed | {name: varied_symbols[i] for i, name in enumerate(names)}
    profit = spoilage = spend = space = 0
    for i in (0, 1):
        p = SimpleNamespace(**{n[:-2]: v for n, v in values.items() if n.endswith(f"_{i + 1}")})
        order, backlog, rate = x[i], x[2 + i], p.decay_rate + p.stock_sensitivity
        t1 = casadi.log1p(rate * (order - backlog) / p.base_demand) / rate
        held, length = (order - backlog - p.base_demand * t1) / rate, t1 + backlog / p.base_demand
        outlay = p.unit_cost * order + p.holding_cost * held + p.ordering_cost
        shortage = backlog * (p.backorder_cost + p.shortage_cost * backlog / (2 * p.base_demand))
        profit += (p.price * order - outlay - shortage) / length
        spoilage += p.unit_cost * p.decay_rate * held / length
        spend += outlay / length
        space += p.space * order
    p = SimpleNamespace(**values)
    slack = casadi.vertcat(
        1 - x[4] + (profit - p.profit_goal) / p.profit_tolerance,
        1 - x[4] - (spoilage - p.spoilage_goal) / p.spoilage_tolerance,
        1 - x[4] - (spend - p.budget) / p.budget_tolerance,
        1 - space / p.storage,
        x[:2] - x[2:4],
    )
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": TOLERANCE}}
    solver = casadi.nlpsol(
        "goals", "ipopt", {"x": x, "p": varied_symbols, "f": -x[4], "g": slack}, options
    )
    low, high = zip(*work.bounds, strict=True)

    def solve_one(case: dict[str, float]) -> list[float]:
        found = solver(x0=work.start, p=[case[name] for name in names], lbx=low, ubx=high, lbg=0)
        return [*found["x"].full().ravel(), -float(found["f"])]

    return lambda varied: np.array([solve_one(case) for case in _cases(varied)]).T
