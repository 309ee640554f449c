"""Parses all the formulas of a `[model]` table, before any name is looked up."""

from dataclasses import replace

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.formulas.entries import Entries, shared_entries, subtrees, tree_of
from fuzzinv_jax.formulas.names import INFINITY
from fuzzinv_jax.formulas.nesting import is_range
from fuzzinv_jax.formulas.schema import CaseTable, Expression, ModelTable
from fuzzinv_jax.formulas.syntax import Tree, parse_condition

Condition = tuple[Tree, str | None]  # a comparison, and its name if it has one


class ParsedModel:
    """Holds every formula of a table. `entries` and `regions` are by case, or under None."""

    def __init__(self, table: ModelTable) -> None:
        self.table, stocks = table, table.stocks.keys()
        senses = [sense for sense in ("minimize", "maximize") if getattr(table, sense) is not None]
        if len(senses) + bool(table.goals) != 1:
            raise InputError("model: give either minimize or maximize, or else [model.goals]")
        self.objective = {s: tree_of(getattr(table, s), f"model.{s}", stocks) for s in senses}
        shared = shared_entries(table)
        self.entries: dict[str | None, Entries] = {} if table.cases else {None: shared}
        self.regions: dict[str | None, list[Condition]] = {}
        for case in table.cases:
            self._add_case(case, shared)
        limits = table.subject_to
        labelled = limits.items() if isinstance(limits, dict) else enumerate(limits, 1)
        self.constraints: list[Condition] = [
            (
                parse_condition(text, f"model.subject_to {key}", stocks),
                key if isinstance(key, str) else None,
            )
            for key, text in labelled
        ]
        # Each bound, start and limit, under its place.
        expressions: dict[str, Expression | None] = {
            f"model.decisions.{name}.{key}": getattr(entry, key)
            for name, entry in table.decisions.items()
            for key in ("min", "max", "start")
        }
        expressions["model.limit"] = table.limit
        self.settings = {
            at: tree_of(e, at, stocks) for at, e in expressions.items() if e is not None
        }

        conditions = [*self.constraints, *(c for when in self.regions.values() for c in when)]
        self.trees = [
            *self.objective.values(),
            *self.settings.values(),
            *(c for c, _ in conditions),
        ]
        self.trees += [tree for entries in self.entries.values() for tree in entries.trees]
        self.ranges = list(filter(is_range, subtrees(*self.trees)))
        self.variables = {tree.parts[1].text for tree in self.ranges}

    def _add_case(self, case: CaseTable, shared: Entries) -> None:
        stocks = self.table.stocks.keys()
        if not case.name or case.name in self.entries:
            raise InputError(
                f"model.cases: each case needs a name of its own, unlike '{case.name}'"
            )
        where = f"model.cases '{case.name}'"
        definitions = {
            name: tree_of(expression, f"{where}, definitions.{name}", stocks)
            for name, expression in case.definitions.items()
        }
        self.entries[case.name] = replace(shared, definitions={**shared.definitions, **definitions})
        self.regions[case.name] = [
            (parse_condition(text, f"{where}, when", stocks), None) for text in case.when
        ]

    @property
    def reads_inf(self) -> bool:
        """Whether `inf` is read anywhere but as an integral's limit, which makes it a parameter."""
        limits = [
            limit for tree in self.ranges if tree.text == "integral" for limit in tree.parts[2:]
        ]
        plain = {id(limit.parts[0] if limit.kind == "negate" else limit) for limit in limits}
        named = (tree for tree in subtrees(*self.trees) if tree.kind == "name")
        return any(tree.text == INFINITY and id(tree) not in plain for tree in named)
