"""The kernels of one region of a model, each built when it is first needed."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from fuzzinv_jax.engine.evaluation import explained_derivatives
from fuzzinv_jax.engine.formulation import Case, Formulation, case_like
from fuzzinv_jax.engine.outcome import Outcome, Report, solve_case
from fuzzinv_jax.engine.setup import Setup
from fuzzinv_jax.engine.structure import read_structure
from fuzzinv_jax.errors import InputError
from fuzzinv_jax.kernel.columns import Signature
from fuzzinv_jax.kernel.kernel import Backend, Kernel
from fuzzinv_jax.kernel.settings import jax_settings
from fuzzinv_jax.models import goals
from fuzzinv_jax.models.calculus.quadrature import RULES

_EXTENSION_POINTS = 256  # roughly, over all the boxes that the extension principle searches


class Region:
    """One case of a piecewise model; or a whole model, which is one region with no name.

    If the model `may_change`, it is read again after each trace, so that no kernel is cached
    under the digest of another model.
    """

    def __init__(self, setup: Setup, name: str | None, backend: Backend, may_change: bool) -> None:
        self.setup, self.name, self.case_like = setup, name, case_like(setup)
        self._backend, self._may_change = backend, may_change
        with jax_settings(setup.precision):
            self.structure = read_structure(setup, name)
        self.levels = len(RULES) - 1 if self.structure.integrates else 1
        self._forms = [Formulation(setup, name, self.structure, i) for i in range(len(RULES))]
        self._kernels: dict[Any, Kernel] = {}
        self._lock = threading.Lock()
        general = [self.structure.constraints[i] for i in self._forms[0].general]
        # A named constraint is expected to bind, and an equality always does.
        self.tries_rejection = bool(general) and all(
            not info.name and info.relation != "==" for info in general
        )
        self.output_likes = dict(self.structure.outputs)
        if setup.model.goals:
            memberships = goals.membership_names(setup.model.goals)
            self.output_likes |= dict.fromkeys(memberships, self.case_like.start_factor)
        self.outcome_like = self._outcome_like()

    def _outcome_like(self) -> Outcome:
        setup, scalar = self.setup, self.case_like.start_factor
        outputs = {
            name: like if like.dtype == bool else jax.ShapeDtypeStruct(like.shape, scalar.dtype)
            for name, like in self.output_likes.items()
        }
        count = setup.objective_shape.count
        code, flag = jax.ShapeDtypeStruct((), np.int16), jax.ShapeDtypeStruct((), bool)
        return Outcome(
            status=code,
            fault=code,
            level=code,
            iterations=code,
            residual=scalar,
            eigenvalue=scalar,
            convex=flag,
            at_bound=flag,
            decisions=self.case_like.guesses | self.case_like.integers,
            multipliers=[
                jax.ShapeDtypeStruct(r.shape, scalar.dtype) for r in self.structure.constraints
            ],
            report=Report(scalar, [scalar] * count if count > 1 else [], outputs),
        )

    def formulation(self, level: int) -> Formulation:
        """Returns the formulation at a quadrature level. Without integrals, there is only one."""
        return self._forms[level if self.structure.integrates else 0]

    @property
    def width(self) -> int:
        """About the length of the longest array of one case."""
        setup = self.setup
        searches = setup.propagation.rule == "extension" and setup.objective_shape.count > 1
        return self.structure.width * (_EXTENSION_POINTS if searches else 1)

    def solver(self, level: int, by_rejection: bool) -> Kernel:
        function = partial(
            solve_case, self.formulation(level), self.formulation(level + 1), by_rejection
        )
        signature = Signature(self.case_like, self.outcome_like)
        return self.kernel(("solve", by_rejection), function, signature, level)

    def kernel(
        self, purpose: Any, function: Callable[[Any], Any], signature: Signature, level: int
    ) -> Kernel:
        """Returns the one kernel for this purpose and level."""
        with self._lock:
            if (purpose, level) not in self._kernels:
                setup, digest = self.setup, self.structure.cacheable and self.structure.digest
                fuzzy = setup.shapes, setup.propagation, setup.attitude, setup.model.goals
                sense = setup.model.minimize is None, setup.model.limit is None
                key = repr((purpose, level, digest, fuzzy, sense)) if digest else None
                checked, width = partial(self._checked, function), self.width * 2**level
                self._kernels[purpose, level] = Kernel(
                    checked, signature, key, width, self._backend
                )
            return self._kernels[purpose, level]

    def _checked(self, function: Callable[[Any], Any], case: Any) -> Any:
        with explained_derivatives(self.setup.model):
            result = function(case)
        must_match = self._may_change and self.structure.cacheable
        if must_match and read_structure(self.setup, self.name).digest != self.structure.digest:
            raise InputError(
                f"{self.setup.model.name}: the model changed while it was being solved. Its "
                "functions must give the same result each time: draw random numbers outside them."
            )
        return result

    def cases(self, parameters: dict[str, np.ndarray], **given: Any) -> Case:
        """Returns kernel input from arrays of vertices. What is not given keeps its default."""
        unset = {name: np.full(1, np.nan) for name in self.case_like.guesses}
        vertices = {name: list(values) for name, values in parameters.items()}
        return Case(vertices, {}, np.zeros(1), np.ones(1), unset)._replace(**given)
