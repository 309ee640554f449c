"""Every way in which a row can fail to have an optimum, each with the message that users see."""

import enum


class Failure(enum.Enum):
    """A member's value is its message, with a field for each name that it needs."""

    # The row's status is `invalid_input`.
    REQUIREMENT = "{requirement}"
    CONDITION = "{condition}"
    # It is `infeasible`.
    NO_FEASIBLE_CASE = "no case has a feasible point"
    NO_FEASIBLE_SIDE = "no side of the model's switches has a feasible point"
    CROSSED_BOUNDS = "a decision's lower bound exceeds its upper bound"
    CONSTRAINT = "{constraint} cannot be met"
    CONFLICT = "{constraint} cannot be met together with {others}"
    # It is `unbounded`.
    LIMIT = "no finite point is best: the objective's limit, as the decisions grow, beats them"
    GROWS = (
        "the objective keeps improving as {decision} grows without limit. Usually {decision} lacks "
        "a max, or a cost that rises with it, such as holding, is missing"
    )
    FALLS = (
        "the objective keeps improving as {decision} falls without limit. Usually {decision} lacks "
        "a min, such as 0"
    )
    VANISHES = (
        "the objective keeps improving as {decision} falls toward 0, where it has no value. "
        "Usually {decision} lacks a min above 0, or a cost that rises as it falls, such as "
        "ordering, is missing"
    )
    POLE = (
        "no finite point is best: the objective improves toward a pole, or toward a bound at which "
        "it has no value"
    )
    # It is `not_minimum` or `not_converged`.
    OVERFLOW = (
        "{term} is beyond the range of floating point, so the model cannot be evaluated where its "
        "optimum may lie. Restate that with logarithms, or narrow the decisions' ranges"
    )
    QUADRATURE = (
        "the quadrature error is too large. Narrow the range of integration, or declare each "
        "hidden kink under breaks"
    )
    ROUNDING = (
        "rounding errors decide the answer, because large terms cancel. Restate the formula, with "
        "expm1, log1p or integral"
    )
    ON_SWITCH = "the point found lies on a switch that has no regions, and is no optimum"
    NO_VALUE = (
        "the objective has no finite value at any point tried. Check the start and the bounds"
    )
    NO_MINIMUM = "the point found is stationary, but flat, a saddle or an inflection"
    NO_CONVERGENCE = (
        "no attempt converged. Check the start and the bounds, and that no term overflows"
    )
