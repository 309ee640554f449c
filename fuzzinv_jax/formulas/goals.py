"""Builds `Goals` from the `[model.goals]` table."""

import math
from collections.abc import Collection, Mapping

from fuzzinv_jax.errors import InputError, suggestion
from fuzzinv_jax.formulas.entries import tree_of
from fuzzinv_jax.formulas.schema import Expression, GoalTable
from fuzzinv_jax.models.declaration import Goal, Goals


def formula_goals(
    tables: Mapping[str, GoalTable], outputs: Collection[str], taken: Collection[str]
) -> Goals:
    """Returns the goals that the tables state.

    Only the `outputs` may have goals, and the `taken` names are not those of parameters.
    """

    def setting(expression: Expression, where: str) -> str | float:
        tree = tree_of(expression, where, ())
        if tree.kind == "number" and math.isfinite(tree.value):
            return tree.value
        if tree.kind != "name" or tree.text in taken:
            raise InputError(f"{where}: give a number, or the name of a parameter that items share")
        return tree.text

    goals = []
    for name, table in tables.items():
        where = f"model.goals.{name}"
        if name not in outputs:
            raise InputError(
                f"{where}: a goal names a definition that has one value, not one for each item or "
                f"time. {suggestion(name, outputs)}"
            )
        if (table.at_least is None) == (table.at_most is None):
            raise InputError(f"{where}: give exactly one of at_least and at_most")
        key = "at_most" if table.at_least is None else "at_least"
        target = setting(getattr(table, key), f"{where}.{key}")
        tolerance = setting(table.tolerance, f"{where}.tolerance")
        if isinstance(tolerance, float) and tolerance <= 0:
            raise InputError(f"{where}.tolerance: it must be above 0")
        goals.append(Goal(name, "<=" if key == "at_most" else ">=", target, tolerance))
    return Goals(goals)
