"""Chooses moves that keep shared limits, such as a budget for spare parts.

If the moves' effects add up, that is a multiple-choice knapsack problem, which HiGHS solves.
Its answer is only a proposal, and is scored like any other.
"""

import threading

import numpy as np

from fuzzinv_jax.search.comparison import INFEASIBLE_MERIT
from fuzzinv_jax.search.discrete.candidates import Figures

_MOST_NODES = 2000  # a limit on time would make the answer depend on the machine
_OBJECTIVE_SIZE = 1e6  # so that HiGHS's absolute gap of 1e-6 is below what matters
_one_at_a_time = threading.Lock()


def best_moves_within_limits(
    before: Figures, owners: np.ndarray, lines: np.ndarray, after: Figures
) -> np.ndarray:
    """Returns the indices of some moves, each of which changes one line of its owner's picks."""
    is_usable = (np.abs(after.objective) < INFEASIBLE_MERIT) & np.isfinite(after.limits).all(axis=0)
    usable, chosen = np.flatnonzero(is_usable), [np.zeros(0, int)]
    for moves in np.split(usable, np.flatnonzero(np.diff(owners[usable])) + 1):
        if len(set(lines[moves])) < 2 or not (after.limits[:, moves] > 0).any():
            continue
        objective, limits = before.objective[owners[moves[0]]], before.limits[:, owners[moves[0]]]
        if abs(objective) < INFEASIBLE_MERIT and np.isfinite(limits).all():
            costs = (after.objective[moves] - objective) * _OBJECTIVE_SIZE / (abs(objective) or 1)
            uses = after.limits[:, moves] - limits[:, None]
            chosen.append(moves[_knapsack(costs, uses, -limits, lines[moves])])
    return np.concatenate(chosen)


def _knapsack(
    costs: np.ndarray, uses: np.ndarray, room: np.ndarray, groups: np.ndarray
) -> np.ndarray:
    """Returns which entries, at most one from each group, cost least and fit into the room."""
    from scipy import optimize, sparse  # which is slow to import

    count, units = len(costs), np.abs(uses).mean(axis=1) + np.finfo(float).tiny
    in_group = sparse.csr_array((np.ones(count), (groups, np.arange(count))))
    with _one_at_a_time:
        result = optimize.milp(
            costs,
            integrality=np.ones(count),
            bounds=optimize.Bounds(0, 1),
            constraints=[
                optimize.LinearConstraint(uses / units[:, None], ub=room / units),
                optimize.LinearConstraint(in_group, ub=1),
            ],
            options={"mip_rel_gap": 0, "node_limit": _MOST_NODES, "presolve": False},
        )
    return np.zeros(count, bool) if result.x is None else np.asarray(result.x > 0.5)
