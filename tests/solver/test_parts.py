"""Each part of the solver on its own, against NumPy or an answer worked out by hand."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from fuzzinv_jax.kernel.settings import jax_settings
from fuzzinv_jax.solver import certificate, line_search, multipliers
from fuzzinv_jax.solver.bounds import Bounds
from fuzzinv_jax.solver.derivatives import Scales
from fuzzinv_jax.solver.direction import newton_step
from fuzzinv_jax.solver.driver import evaluated
from fuzzinv_jax.solver.kkt import KKTMatrix, factorise
from fuzzinv_jax.solver.multipliers import Penalty
from fuzzinv_jax.solver.problem import Problem, SearchSpace, Status, Values
from fuzzinv_jax.solver.state import first_state

DEFINITE, SADDLE = np.array([[4.0, 1], [1, 3]]), np.array([[2.0, 1], [1, -1]])


@pytest.fixture(autouse=True)
def double_precision():
    with jax_settings("float64"):
        yield


def scalars(*numbers):
    return [jnp.asarray(np.float64(number)) for number in numbers]


def flags(*truths):
    return [jnp.asarray(truth) for truth in truths]


def problem_of(values, start, lower=-np.inf, equalities=()):
    """Returns the problem whose `values` are a function of the variables alone."""
    count = len(start)
    space = SearchSpace(
        lower=scalars(*np.broadcast_to(lower, count)),
        upper=scalars(*[np.inf] * count),
        start=scalars(*start),
        typical=scalars(*[1] * count),
        limit=scalars(np.inf)[0],
        solvable=jnp.asarray(True),
    )
    return Problem(
        values=lambda _, x: values(*x),
        search_space=lambda _: space,
        equalities=equalities,
        constraint_shapes=((),) * len(equalities),
        ordered_pairs=(),
    )


def matrix_of(hessian, gradient=None, penalty=1e6, fixed=(False, False), active=True):
    """Returns the KKT matrix of two variables, and of a constraint if it has a `gradient`."""
    return KKTMatrix(
        hessian=[scalars(*row[: i + 1]) for i, row in enumerate(hessian)],
        jacobian=[scalars(*gradient)] if gradient else [],
        penalties=scalars(penalty) if gradient else [],
        active_bounds=flags(*fixed),
        active_constraints=flags(active) if gradient else [],
    )


class TestFactorisation:
    @pytest.mark.parametrize("hessian", [DEFINITE, SADDLE])
    @pytest.mark.parametrize("gradient", [(1, 0), (0, 1), (1, 2)])
    def test_solution_and_inertia(self, hessian, gradient):
        row, right = np.array([gradient]), [1, -2, 0.5]
        dense = np.block([[hessian, row.T], [row, np.array([[-1 / 50]])]])
        factors = factorise(matrix_of(hessian, gradient, penalty=50))
        np.testing.assert_allclose(factors.solve(scalars(*right)), np.linalg.solve(dense, right))
        assert factors.definite == (np.linalg.eigvalsh(hessian + 50 * row.T @ row)[0] > 0)

    def test_what_is_cut_out_has_no_effect(self):
        factors = factorise(matrix_of(SADDLE, (1, 2), fixed=(False, True), active=False))
        np.testing.assert_allclose(factors.solve(scalars(3, 0, 0)), [3 / 2, 0, 0])
        assert factors.definite

    def test_a_pivot_within_rounding_of_zero_is_not_definite(self):
        factors = factorise(matrix_of([[1, 1], [1, 1 + 1e-15]]))
        assert factors.positive and not factors.definite

    def test_items_that_share_a_constraint(self):
        curvatures, slopes, right = np.array([[2.0, 3, 5], [1, 2, 3], [1, -1, 4]])
        matrix = KKTMatrix(
            hessian=[[jnp.asarray(curvatures)]],
            jacobian=[[jnp.asarray(slopes)]],
            penalties=scalars(50),
            active_bounds=[jnp.zeros(3, bool)],
            active_constraints=flags(True),
        )
        dense = np.block([[np.diag(curvatures), slopes[:, None]], [slopes, -1 / 50]])
        solution = factorise(matrix).solve([jnp.asarray(right), *scalars(2)])
        np.testing.assert_allclose(np.hstack(solution), np.linalg.solve(dense, [*right, 2]))


def quadratic(hessian, x, y):
    (a, b), (_, c) = hessian
    return a * x * x / 2 + b * x * y + c * y * y / 2


def step_at_start(problem):
    """Returns the trial at the start and its Newton step, with y = 0 and a stiff penalty."""
    count = len(problem.equalities)
    penalty = Penalty(scalars(*[0] * count), scalars(*[1e8] * count))
    trial = evaluated(problem, None, problem.search_space(None).start, penalty.multipliers)
    return trial, newton_step(problem, trial, penalty, *scalars(1))[0]


class TestDirection:
    def test_it_leads_to_the_minimum_of_a_quadratic(self):
        problem = problem_of(lambda x, y: Values(quadratic(DEFINITE, x, y) - x - 2 * y, []), (3, 5))
        _, step = step_at_start(problem)
        np.testing.assert_allclose(
            np.add((3, 5), step.direction), np.linalg.solve(DEFINITE, [1, 2])
        )

    def test_it_goes_downhill_where_newtons_would_climb(self):
        gradient = SADDLE @ (-1, 3)
        assert gradient @ np.linalg.solve(SADDLE, -gradient) > 0
        _, step = step_at_start(
            problem_of(lambda x, y: Values(quadratic(SADDLE, x, y), []), (-1, 3))
        )
        assert gradient @ np.array(step.direction) < 0

    def test_a_variable_pressed_against_its_bound_stays(self):
        problem = problem_of(lambda x, y: Values(quadratic(DEFINITE, x, y), []), (3, 5), (3, -9))
        _, step = step_at_start(problem)
        assert list(step.matrix.active_bounds) == [True, False]
        np.testing.assert_allclose(step.direction, [0, -6])  # x + 3y = 0 at y = -1

    @pytest.mark.parametrize(
        ("least", "is_equality", "end", "multiplier"),
        [(10, False, 5, 10), (2, False, 0, 0), (-2, True, -1, -2)],
    )
    def test_under_a_constraint(self, least, is_equality, end, multiplier):
        """With x + y held at s, x² + y² is least at x = y = s/2, and the multiplier is s."""

        def values(x, y):
            return Values(x * x + y * y, [least - x - y])

        _, step = step_at_start(problem_of(values, (3, 5), equalities=(is_equality,)))
        np.testing.assert_allclose(np.add((3, 5), step.direction), end, atol=1e-6)
        np.testing.assert_allclose(step.multipliers, multiplier, atol=1e-6)


def state_at_start(problem):
    """Returns the trial at the start, and the state once that has been accepted."""
    trial, step = step_at_start(problem)
    state = first_state(problem, None)
    iterate = state.iterate._replace(
        x=trial.x, step=step, merit=trial.derivatives.values.objective, steps_taken=scalars(0)[0]
    )
    return trial, state._replace(iterate=iterate)


class TestLineSearch:
    @pytest.mark.parametrize(("minimum", "length"), [(3, 1), (10, 1 / 4)])
    def test_the_first_trial_at_most_doubles_a_variable(self, minimum, length):
        trial, state = state_at_start(problem_of(lambda x: Values((x - minimum) ** 2, []), [2]))
        assert line_search.first_step_length(trial, state.iterate) == pytest.approx(length)

    def test_the_first_trial_just_passes_an_inactive_constraint(self):
        problem = problem_of(lambda x: Values((x - 4) ** 2, [x - 2.5]), [2], equalities=(False,))
        trial, state = state_at_start(problem)
        assert 2.5 < 2 + 2 * line_search.first_step_length(trial, state.iterate) < 2.51

    @pytest.mark.parametrize(("lower", "reached"), [(1, 1), (-9, 0)])
    def test_a_trial_stops_at_a_bound_and_at_zero(self, lower, reached):
        problem = problem_of(lambda x: Values((x + 3) ** 2, []), [2], lower)
        _, state = state_at_start(problem)
        bounds = [Bounds(*scalars(lower, np.inf, 1))]
        assert line_search.trial_point(problem, bounds, state) == [reached]

    @pytest.mark.parametrize(
        ("x", "admissible", "accepted"),
        [(2.5, True, True), (5, True, False), (np.nan, True, False), (2.5, False, False)],
    )
    def test_a_trial_is_accepted_or_the_step_is_halved(self, x, admissible, accepted):
        problem = problem_of(lambda x: Values((x - 3) ** 2, [], admissible), [2])
        _, state = state_at_start(problem)
        trial, iterate = (
            evaluated(problem, None, scalars(x), []),
            state.iterate._replace(x=scalars(x)),
        )
        after = line_search.accept_or_backtrack(problem, state, trial, iterate, state.status)
        assert (after.iterate.x, after.step_length) == (([x], 1) if accepted else ([2], 0.5))
        assert after.status == Status.RUNNING

    def test_a_step_too_short_to_halve_ends_the_solve(self):
        problem = problem_of(lambda x: Values((x - 3) ** 2, []), [2])
        _, state = state_at_start(problem)
        state = state._replace(step_length=scalars(1e-12)[0])
        trial = evaluated(problem, None, scalars(5), [])
        after = line_search.accept_or_backtrack(problem, state, trial, state.iterate, state.status)
        assert after.status == Status.NOT_CONVERGED


class TestMultipliers:
    @pytest.mark.parametrize("is_equality", [False, True])
    @pytest.mark.parametrize("c", [-1, -0.1, 0.5])
    def test_the_penalty_is_rockafellars_and_its_slope_is_the_estimate(self, is_equality, c):
        problem, penalty = (
            problem_of(None, [], equalities=(is_equality,)),
            Penalty(scalars(2), scalars(10)),
        )
        estimate = 2 + 10 * c if is_equality else max(2 + 10 * c, 0)
        value, slope = jax.value_and_grad(lambda c: penalty.value(problem, [c]))(*scalars(c))
        assert value == pytest.approx((estimate**2 - 2**2) / (2 * 10))
        np.testing.assert_allclose([slope, *penalty.estimates(problem, scalars(c))], estimate)

    @pytest.mark.parametrize(("is_equality", "greatest"), [(False, 1 / 4), (True, 3 / 2)])
    def test_slack_violates_only_an_equality(self, is_equality, greatest):
        problem = problem_of(None, [], equalities=(False, is_equality))
        scales = Scales(variables=[], constraints=scalars(4, 2), objective=1.0)
        assert multipliers.violation(problem, scalars(1, -3), scales) == greatest

    @pytest.mark.parametrize(("step_norm", "stiffness"), [(1, 10), (1e-3, 1e3), (1e-12, 1e6)])
    def test_the_penalty_stiffens_as_the_steps_shrink(self, step_norm, stiffness):
        scales = Scales(variables=[], constraints=scalars(2), objective=12.0)
        penalty = multipliers.updated_penalty(scalars(1), scales, *scalars(step_norm, 0, 0))
        np.testing.assert_allclose(penalty.weights, stiffness * 12 / 2**2)


def iterate_with(matrix, margins=(0, 0)):
    """Returns an iterate that has this matrix, a merit of 1, and multipliers of 1."""
    iterate = first_state(problem_of(None, (1, 1)), None).iterate
    step = iterate.step._replace(matrix=matrix, multipliers=scalars(*[1] * len(matrix.jacobian)))
    return iterate._replace(step=step, merit=scalars(1)[0], curvature_margins=scalars(*margins))


class TestCertificate:
    @pytest.mark.parametrize(
        ("hessian", "options", "is_minimum"),
        [
            (DEFINITE, {}, True),
            (SADDLE, {}, False),
            (SADDLE, {"fixed": (False, True)}, True),
            (SADDLE, {"gradient": (0, 1)}, True),
            (SADDLE, {"gradient": (1, 0)}, False),
            (SADDLE, {"gradient": (0, 1), "active": False}, False),
        ],
    )
    def test_only_the_free_directions_count(self, hessian, options, is_minimum):
        iterate = iterate_with(matrix_of(hessian, **options))
        assert certificate.is_minimum(iterate, scalars(1, 1)) == is_minimum

    def test_curvature_that_is_within_its_margin_does_not_count(self):
        iterate = iterate_with(matrix_of(DEFINITE), margins=(0, 3))
        assert not certificate.is_minimum(iterate, scalars(1, 1))

    @pytest.mark.parametrize(("curvature", "is_flat"), [(1e-9, True), (1e-3, False)])
    def test_a_trace_of_curvature_is_nearly_flat(self, curvature, is_flat):
        iterate = iterate_with(matrix_of(np.diag([1, curvature])))
        assert certificate.is_nearly_flat(iterate, scalars(1, 1)) == is_flat

    @pytest.mark.parametrize("hessian", [DEFINITE, SADDLE, np.diag([1e6, 1e-6])])
    def test_the_least_eigenvalue(self, hessian):
        matrix, least = matrix_of(hessian), np.linalg.eigvalsh(hessian)[0]
        np.testing.assert_allclose(certificate.closed_form_eigenvalue(matrix), least, rtol=1e-12)
        bracket = certificate.Bisection.around(0.0, matrix, *scalars(0))
        while bracket.running:
            bracket = bracket.narrowed(matrix)
        np.testing.assert_allclose(bracket.eigenvalue(matrix), least, rtol=1e-4)

    def test_there_is_no_eigenvalue_without_a_free_direction(self):
        assert np.isnan(certificate.closed_form_eigenvalue(matrix_of(DEFINITE, fixed=(True, True))))
