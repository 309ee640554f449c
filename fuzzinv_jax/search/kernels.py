"""The kernels of one model, each built when it is first needed."""

import itertools
import threading
import weakref
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial, wraps
from typing import TypeVar

import jax
import numpy as np

from fuzzinv_jax.checks.outcome import Outcome, Report
from fuzzinv_jax.checks.overflow import Overflow, overflow_at
from fuzzinv_jax.checks.rounding import Stationary
from fuzzinv_jax.checks.solving import priced, solve_instance
from fuzzinv_jax.errors import InputError
from fuzzinv_jax.kernel.columns import Signature, Tree, height
from fuzzinv_jax.kernel.kernel import Backend, Kernel
from fuzzinv_jax.kernel.settings import jax_settings
from fuzzinv_jax.models import goals
from fuzzinv_jax.models.calculus.integration.quadrature import REFINEMENTS, Rule
from fuzzinv_jax.statement.cases import read_structure
from fuzzinv_jax.statement.cells import Cells
from fuzzinv_jax.statement.crisp import AS_WRITTEN, Crisp
from fuzzinv_jax.statement.evaluation import explained, explained_derivatives
from fuzzinv_jax.statement.formulation import Formulation
from fuzzinv_jax.statement.setup import CASE, CELL, Instance, Instances, Setup, instance_like
from fuzzinv_jax.statement.structure import Structure

Result = TypeVar("Result")

_EXTENSION_POINTS = 256  # roughly, over all the boxes that the extension principle searches
_LEVEL_POINTS = 4  # times as many, along the cuts as at the vertices


class Kernels:
    """Every kernel serves all the model's `regions`: its cases, and the cells of its switches.

    If the model `may_change`, it is read again after each trace, so that no kernel is cached
    under the digest of another model.
    """

    def __init__(
        self,
        setup: Setup,
        backend: Backend,
        may_change: bool,
        statement: type[Formulation] = Formulation,
    ) -> None:
        self.setup, self._backend, self._may_change = setup, backend, may_change
        self.statement, self._restated = statement, dict[type[Formulation], Kernels]()
        self.structure, crisp, self.cells = _traced(setup)
        if (auxiliaries := tuple(e.variable for e in self.cells.extremes)) != setup.auxiliaries:
            self.setup = setup = replace(setup, auxiliaries=auxiliaries)
            self.structure, crisp, self.cells = _traced(setup)
        self.instance_like = instance_like(setup, self.cells.keys)
        ranges = {CASE: range(len(setup.model.cases)), CELL: range(self.cells.count)}
        numbers = itertools.product(
            *(ranges.get(k, [AS_WRITTEN]) for k in self.instance_like.region)
        )
        self.regions = [dict(zip(self.instance_like.region, each, strict=True)) for each in numbers]
        first = statement(setup, self.structure, self.cells, crisp)
        self._forms = {REFINEMENTS[0].rule: first}
        self.integrates = first.integrates
        self._kernels: dict[tuple[Hashable, int], Kernel] = {}
        self._lock = threading.RLock()
        self.constraints, self.conditions = first.constraints, crisp.conditions
        general = [first.constraints[i] for i in first.general]
        likes = (jax.ShapeDtypeStruct(info.shape, setup.precision) for info in general)
        multipliers = dict(zip(first.general, likes, strict=True))
        self.instance_like = self.instance_like._replace(multipliers=multipliers)
        # A named constraint or a region's edge is expected to bind, and an equality always does.
        self.tries_rejection = (
            bool(general)
            and len(self.regions) == 1
            and not (self.cells.keys or first.has_meeting_vertices)
            and all(not info.name and info.relation != "==" for info in general)
        )
        self.output_likes = dict(self.structure.outputs)
        if setup.model.goals:
            memberships = goals.membership_names(setup.model.goals)
            self.output_likes |= dict.fromkeys(memberships, self.instance_like.start_factor)
        self.outcome_like = self._outcome_like()
        self.stationary_like = Stationary(self.instance_like, self.outcome_like.multipliers)

    def _outcome_like(self) -> Outcome[jax.ShapeDtypeStruct]:
        setup, scalar = self.setup, self.instance_like.start_factor
        outputs = {
            name: like if like.dtype == bool else jax.ShapeDtypeStruct(like.shape, scalar.dtype)
            for name, like in self.output_likes.items()
        }
        count, shapes = setup.objective_shape.count, [info.shape for info in self.constraints]
        code, flag = jax.ShapeDtypeStruct((), np.int16), jax.ShapeDtypeStruct((), bool)
        return Outcome(
            status=code,
            fault=code,
            causes=code,
            runaway=code,
            term=code,
            breach=code if self.conditions else None,
            refinement=code,
            region={
                k: like.update(dtype=code.dtype) for k, like in self.instance_like.region.items()
            },
            iterations=code,
            residual=scalar,
            eigenvalue=scalar,
            convex=flag,
            at_bound=flag,
            face=code,
            on_switch=flag if self.cells.keys else None,
            decisions=self.instance_like.guesses | self.instance_like.integers,
            multipliers=[jax.ShapeDtypeStruct(shape, scalar.dtype) for shape in shapes],
            unique={i: jax.ShapeDtypeStruct(shapes[i], bool) for i in priced(self.formulation(0))},
            report=Report(scalar, [scalar] * count if count > 1 else [], outputs),
        )

    def restated(self, statement: type[Formulation]) -> "Kernels":
        """Returns the kernels of another statement of the same model."""
        with self._lock:
            if statement not in self._restated:
                self._restated[statement] = Kernels(
                    self.setup, self._backend, self._may_change, statement
                )
            return self._restated[statement]

    def formulation(self, refinement: int, checking: bool = False) -> Formulation:
        """Returns the formulation at a refinement. Without integrals, there is only one."""
        rule: Rule = REFINEMENTS[refinement][checking] if self.integrates else REFINEMENTS[0].rule
        with self._lock:
            if rule not in self._forms:
                with jax_settings(self.setup.precision), explained(self.setup.model):
                    crisp = Crisp(self.setup, self.structure, rule, self.formulation(0).crisp)
                self._forms[rule] = self.statement(self.setup, self.structure, self.cells, crisp)
            return self._forms[rule]

    @property
    def numbers_per_row(self) -> int:
        """How many a solve takes and gives."""
        return height((self.instance_like, self.outcome_like))

    @property
    def width(self) -> int:
        """About the length of the longest array of one instance."""
        setup = self.setup
        searches = setup.propagation.rule == "extension" and setup.objective_shape.count > 1
        levels = _LEVEL_POINTS if setup.propagation.by_integral else 1
        return self.structure.width * levels * (_EXTENSION_POINTS if searches else 1)

    def solve(self, refinement: int, by_rejection: bool, instance: Instance) -> Outcome:
        """The solve of one instance, as a JAX function."""
        refinement *= self.integrates
        forms = self.formulation(refinement), self.formulation(refinement, checking=True)
        return solve_instance(*forms, refinement, by_rejection, instance)

    def solver(self, refinement: int, by_rejection: bool) -> Kernel:
        signature = Signature(self.instance_like, self.outcome_like)
        function = partial(self.solve, refinement, by_rejection)
        return self._kernel(("solve", by_rejection), function, signature, refinement)

    def kernel(
        self,
        function: Callable[[Formulation, Tree], object],
        signature: Signature,
        refinement: int,
        checking: bool = False,
    ) -> Kernel:
        """Returns the one kernel for a function of the formulation and an input."""

        def applied(argument: Tree) -> object:
            return function(self.formulation(refinement, checking), argument)

        return self._kernel((function.__name__, checking), applied, signature, refinement)

    def overflow_check(self, refinement: int) -> Kernel:
        """Returns the kernel of `overflow_at`, with the rule that gave a solve its values."""
        form, scalar = self.formulation(refinement, checking=True), self.instance_like.start_factor
        result = Overflow(jax.ShapeDtypeStruct((), bool), scalar, self.outcome_like.term)
        purpose = "overflow", *form.crisp.terms.values()
        return self._kernel(
            purpose, partial(overflow_at, form), Signature(self.instance_like, result), refinement
        )

    def _kernel(
        self,
        purpose: Hashable,
        function: Callable[[Tree], object],
        signature: Signature,
        refinement: int,
    ) -> Kernel:
        with self._lock:
            if (purpose, refinement) not in self._kernels:
                setup, digest = self.setup, self.structure.cacheable and self.structure.digest
                fuzzy = (
                    setup.shapes,
                    setup.curves,
                    setup.propagation,
                    setup.attitude,
                    setup.model.goals,
                )
                sense = setup.model.minimize is None, setup.model.limit is None
                cells = self.cells.families, self.cells.extremes, self.cells.has_switches
                problem = self.statement.__name__, digest, fuzzy, sense, cells
                key = repr((purpose, refinement, problem)) if digest else None
                rule = REFINEMENTS[refinement].rule
                width = self.width * rule.nodes * (1 + rule.bisections) // REFINEMENTS[0].rule.nodes
                self._kernels[purpose, refinement] = Kernel(
                    partial(self._checked, function), signature, key, width, self._backend
                )
            return self._kernels[purpose, refinement]

    def _checked(self, function: Callable[[Tree], Result], argument: Tree) -> Result:
        with explained_derivatives(self.setup.model):
            result = function(argument)
        must_match = self._may_change and self.structure.cacheable
        if must_match and read_structure(self.setup).digest != self.structure.digest:
            raise InputError(
                f"{self.setup.model.name}: the model changed while it was being solved. Its "
                "functions must give the same result each time: draw random numbers outside them."
            )
        return result

    def instances(self, parameters: dict[str, np.ndarray]) -> Instances:
        """Returns kernel input from arrays of vertices. Each starts where the model says."""
        unset = {name: np.full(1, np.nan) for name in self.instance_like.guesses}
        vertices = {name: list(values) for name, values in parameters.items()}
        zero, one = np.zeros(1), np.ones(1)
        multipliers = dict.fromkeys(self.instance_like.multipliers, zero)
        return Instance(
            parameters=vertices,
            integers={},
            region={},
            all_goals_met=zero,
            start_factor=one,
            guesses=unset,
            is_close=zero,
            eigenvalue=zero,
            multipliers=multipliers,
            stiffness=zero,
            variation=zero,
        )


def once_for_each_model(function: Callable[[Kernels], Result]) -> Callable[[Kernels], Result]:
    """Returns the function, with its result kept for as long as the kernels are."""
    results = weakref.WeakKeyDictionary[Kernels, Result]()

    @wraps(function)
    def remembering(kernels: Kernels) -> Result:
        if kernels not in results:
            results[kernels] = function(kernels)
        return results[kernels]

    return remembering


def _traced(setup: Setup) -> tuple[Structure, Crisp, Cells]:
    with jax_settings(setup.precision):
        structure = read_structure(setup)
        crisp = Crisp(setup, structure, REFINEMENTS[0].rule)
    return structure, crisp, Cells(setup, crisp)
