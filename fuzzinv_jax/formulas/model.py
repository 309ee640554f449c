"""Builds a `Model` from the `[model]` table of a sweep file."""

import functools
import math
import re
from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import Any

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.formulas.evaluation import Scope
from fuzzinv_jax.formulas.names import TIME, Names
from fuzzinv_jax.formulas.schema import Expression, ModelTable
from fuzzinv_jax.formulas.syntax import NAME, Tree, parse, parse_condition
from fuzzinv_jax.models.calculus.cycle import QUANTITIES
from fuzzinv_jax.models.declaration import Constraint, Decision, Model, Parameter, Symbols

MAX_DEFINITIONS = 200
Condition = tuple[Tree, str | None]


def formula_model(table: ModelTable, given: Collection[str]) -> Model:
    """Its parameters are the names that it reads and does not define, and those `given`.

    Each one's `doc` is the place where it is first read.
    """
    return _cached(table.model_dump_json(), tuple(given))


@functools.lru_cache(maxsize=64)
def _cached(table: str, given: tuple[str, ...]) -> Model:
    try:
        return _Builder(ModelTable.model_validate_json(table), given).model()
    except RecursionError as error:
        raise InputError("model: the definitions, taken together, nest too deeply") from error


def _tree(expression: Expression, where: str) -> Tree:
    if isinstance(expression, str):
        return parse(expression, where)
    return Tree("number", where, float(expression))


class _Builder:
    def __init__(self, table: ModelTable, given: tuple[str, ...]) -> None:
        self.table, self.given = table, given
        if (table.minimize is None) == (table.maximize is None):
            raise InputError("model: give either minimize or maximize")
        self.sense = "maximize" if table.minimize is None else "minimize"
        self.objective = parse(getattr(table, self.sense), f"model.{self.sense}")
        self.cycle = {
            key: [
                _tree(e, f"model.cycle.{key}")
                for e in (value if key == "breaks" else [value])
                if e is not None
            ]
            for key, value in (table.cycle or ())
        }
        shared = {n: _tree(e, f"model.definitions.{n}") for n, e in table.definitions.items()}
        self.definitions: dict[str | None, dict[str, Tree]] = {} if table.cases else {None: shared}
        self.regions: dict[str | None, list[Condition]] = {}
        for case in table.cases:
            if not case.name or case.name in self.definitions:
                raise InputError(
                    f"model.cases: each case needs a name of its own, unlike '{case.name}'"
                )
            where = f"model.cases '{case.name}'"
            own = {n: _tree(e, f"{where}, definitions.{n}") for n, e in case.definitions.items()}
            self.definitions[case.name] = shared | own
            self.regions[case.name] = [
                (parse_condition(c, f"{where}, when"), None) for c in case.when
            ]
        limits = table.subject_to
        labelled: Any = limits.items() if isinstance(limits, dict) else enumerate(limits, 1)
        self.constraints: list[Condition] = [
            (
                parse_condition(text, f"model.subject_to {key}"),
                key if isinstance(key, str) else None,
            )
            for key, text in labelled
        ]
        self._check_declarations()
        declared = [*table.decisions, *given]
        self.names = {case: Names(d, self.cycle, declared) for case, d in self.definitions.items()}
        self.timed = {
            c: [n for n in d if self.names[c].timed(n)] for c, d in self.definitions.items()
        }
        self.settings: list[Tree] = []

    def _check_declarations(self) -> None:
        for definitions in self.definitions.values():
            if len(definitions) > MAX_DEFINITIONS:
                raise InputError(f"model: there can be at most {MAX_DEFINITIONS} definitions")
            seen = dict.fromkeys(("pi", "π"), "a constant")
            seen |= dict.fromkeys(
                (*QUANTITIES, TIME) if self.cycle else (), "defined by [model.cycle]"
            )
            groups = {
                "decision": self.table.decisions,
                "parameter": self.given,
                "definition": definitions,
            }
            for kind, names in groups.items():
                for name in names:
                    if not re.fullmatch(NAME, name):
                        raise InputError(
                            f"the {kind} '{name}' needs a name of letters, digits and _"
                        )
                    if name in seen:
                        raise InputError(f"the {kind} '{name}' is already {seen[name]}. Rename it.")
                    seen[name] = f"a {kind}"

    def _scope(self, v: Symbols) -> Scope:
        case = vars(v).get("case", next(iter(self.definitions)))
        return Scope(v, self.definitions[case], self.timed[case], self.cycle)

    def _setting(self, expression: Expression | None, where: str) -> Any:
        """A bound, a start or the limit: a number, or a formula of the parameters."""
        if expression is None:
            return None
        tree = _tree(expression, where)
        if tree.kind == "number":
            if math.isnan(tree.value):
                raise InputError(f"{where}: nan is not a number")
            return tree.value
        if any(self.table.decisions.keys() & names.of(tree).names for names in self.names.values()):
            raise InputError(f"{where} depends on a decision. State that under subject_to instead.")
        self.settings.append(tree)
        return lambda v: self._scope(v).value(tree)

    def _decision(self, name: str) -> Decision:
        entry, where = self.table.decisions[name], f"model.decisions.{name}"
        low, high, start = (
            self._setting(getattr(entry, k), f"{where}.{k}") for k in ("min", "max", "start")
        )
        if isinstance(low, float) and isinstance(high, float) and low > high:
            raise InputError(f"{where}: min {low:g} exceeds max {high:g}")
        return Decision(min=low, max=high, start=start, integer=entry.integer)

    def _enforced(self, conditions: Sequence[Condition], v: Symbols) -> list[Constraint]:
        scope, constraints = self._scope(v), []
        for tree, name in conditions:
            sides = pairwise(scope.value(part) for part in tree.parts)
            for i, (sign, (left, right)) in enumerate(zip(tree.signs, sides, strict=True), 1):
                # An optimum can only be reached on a closed region, so < is read as <=.
                relation: Any = sign[0] + "="
                label = f"{name}_{i}" if name and len(tree.signs) > 1 else name
                constraints.append(Constraint(left, relation, right, label))
        return constraints

    def _outputs(self, v: Symbols) -> dict[str, Any]:
        scope, case = self._scope(v), vars(v).get("case")
        return {n: scope.named(n, {}) for n in self.definitions[case] if n not in self.timed[case]}

    def _parameters(self) -> dict[str, Parameter]:
        places: dict[str, str] = {}
        for case, names in self.names.items():
            trees = [self.objective, *self.settings]
            trees += [tree for tree, _ in [*self.constraints, *self.regions.get(case, [])]]
            for tree in trees:
                places = names.of(tree).names | places
            for name in self.definitions[case]:
                usage = names.of_definition(name)
                places = (usage.without(TIME) if names.timed(name) else usage).names | places
        if unused := self.table.decisions.keys() - places.keys():
            raise InputError(f"model.decisions.{min(unused)}: no formula uses this decision")
        if (
            TIME in places
            and TIME not in (*self.given, *self.table.decisions)
            and (self.cycle or any(self.timed.values()))
        ):
            raise InputError(
                f"{places[TIME]}: t has a value only in a cycle's rates or an integral over t"
            )
        vertices = [n for n in self.given if n not in places and re.sub(r"_v\d$", "", n) in places]
        names_in_order = dict.fromkeys([*self.given, *places])
        return {
            name: Parameter(doc=places.get(name, ""))
            for name in names_in_order
            if name not in self.table.decisions and name not in vertices
        }

    def model(self) -> Model:
        decisions = {name: self._decision(name) for name in self.table.decisions}
        limit = self._setting(self.table.limit, "model.limit")
        aim: dict[str, Any] = {self.sense: lambda v: self._scope(v).value(self.objective)}
        return Model(
            name="formulas",
            parameters=self._parameters(),
            decisions=decisions,
            outputs=self._outputs,
            subject_to=functools.partial(self._enforced, self.constraints),
            cases={
                str(n): functools.partial(self._enforced, when) for n, when in self.regions.items()
            },
            limit=limit if limit is None or callable(limit) else lambda v: limit,
            **aim,
        )
