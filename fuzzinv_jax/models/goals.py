"""The max-min programme that a model's fuzzy goals stand for."""

from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp

from fuzzinv_jax.models.declaration import SATISFACTION, Constraint, Decision, Goal, Goals, Symbols

SATISFACTION_START = 0.5
SATISFACTION_DECISION = Decision(
    min=0, max=1, start=SATISFACTION_START, doc="the least membership of any goal"
)


def _direction(goal: Goal) -> int:
    return 1 if goal.relation == ">=" else -1


def _value(setting: str | float, v: Symbols) -> jax.Array | float:
    return v[setting] if isinstance(setting, str) else setting


def goal_constraints(goals: Goals, v: Symbols) -> list[Constraint]:
    """Returns for each goal the constraint that its membership is at least the satisfaction.

    Each is stated in the units of the goal's target.
    """
    shortfall = 1 - v[SATISFACTION]
    return [
        Constraint(
            v[goal.output],
            goal.relation,
            _value(goal.target, v) - _direction(goal) * shortfall * _value(goal.tolerance, v),
            goal.target if isinstance(goal.target, str) else goal.name or goal.output,
        )
        for goal in goals.goals
    ]


def goal_tolerances(goals: Goals, v: Symbols) -> list[jax.Array | float]:
    """Returns how far short of its target each goal's membership falls to 0."""
    return [_value(goal.tolerance, v) for goal in goals.goals]


def tie_break(goals: Goals, v: Symbols) -> jax.Array:
    """Returns what to minimise among the plans that meet every goal in full."""
    return -_direction(goals.goals[0]) * v[goals.goals[0].output]


def membership_names(goals: Goals) -> list[str]:
    return [f"{goal.name or goal.output}_membership" for goal in goals.goals]


def memberships(goals: Goals, v: Symbols) -> dict[str, jax.Array]:
    """Returns how far each goal is met, from 0 to 1, under its column's name."""
    return {
        name: jnp.clip(
            1
            + _direction(goal)
            * (v[goal.output] - _value(goal.target, v))
            / _value(goal.tolerance, v),
            0,
            1,
        )
        for name, goal in zip(membership_names(goals), goals.goals, strict=True)
    }


def moved_intervals(
    goals: Goals,
    intervals: Mapping[str, Sequence[jax.Array]],
    satisfaction: jax.Array | float,
    attitude: str,
) -> dict[str, jax.Array]:
    """Returns the value that each interval of a cost or a gain has at this satisfaction.

    A cautious planner is sure of the goals only under worse prices; a hopeful one, better.
    """
    worse = satisfaction if attitude == "cautious" else 1 - satisfaction
    return {
        name: low + worse * (high - low) if name in goals.costs else high - worse * (high - low)
        for name, (low, high) in intervals.items()
    }
