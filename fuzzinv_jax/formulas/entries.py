"""The named parts of a `[model]` table, parsed: definitions, stocks, implied values, the cycle."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.formulas.schema import Expression, ImpliedTable, ModelTable, StockTable
from fuzzinv_jax.formulas.syntax import Tree, parse, parse_condition


class StockEntry(NamedTuple):
    rate: Tree
    on: list[Tree]
    known: Tree
    known_at: str  # starts or ends
    breaks: list[Tree]

    @property
    def trees(self) -> list[Tree]:
        return [self.rate, *self.on, self.known, *self.breaks]


class ImpliedEntry(NamedTuple):
    residual: Tree
    min: Tree
    max: Tree
    start: Tree | None

    @property
    def trees(self) -> list[Tree]:
        return [tree for tree in self if tree]


@dataclass(frozen=True)
class Entries:
    definitions: Mapping[str, Tree] = field(default_factory=dict)
    stocks: Mapping[str, StockEntry] = field(default_factory=dict)
    implied: Mapping[str, ImpliedEntry] = field(default_factory=dict)
    cycle: Mapping[str, list[Tree]] = field(default_factory=dict)

    @property
    def trees(self) -> list[Tree]:
        return [
            *self.definitions.values(),
            *(tree for stock in self.stocks.values() for tree in stock.trees),
            *(tree for entry in self.implied.values() for tree in entry.trees),
            *(tree for trees in self.cycle.values() for tree in trees),
        ]

    def trees_of(self, name: str) -> list[Tree]:
        """Returns the formulas of one definition, stock or implied value."""
        if name in self.definitions:
            return [self.definitions[name]]
        return (self.stocks[name] if name in self.stocks else self.implied[name]).trees


def tree_of(expression: Expression, where: str, stocks: Collection[str]) -> Tree:
    """Returns the tree of a formula or a number. `where` names it in messages."""
    if isinstance(expression, str):
        return parse(expression, where, stocks)
    return Tree("number", where, float(expression))


def subtrees(*trees: Tree) -> Iterator[Tree]:
    """Yields each tree, and then all its parts at any depth."""
    for tree in trees:
        yield tree
        yield from subtrees(*tree.parts)


def shared_entries(table: ModelTable) -> Entries:
    """Returns the entries that all the model's cases have."""
    stocks = table.stocks.keys()
    cycle = {
        key: [
            tree_of(e, f"model.cycle.{key}", stocks)
            for e in (value if key == "breaks" else [value])
            if e is not None
        ]
        for key, value in (table.cycle or ())
    }
    if both := table.fuzzy.keys() & table.definitions.keys():
        raise InputError(f"the fuzzy value '{min(both)}' is already a definition. Rename it.")
    return Entries(
        definitions={n: _fuzzy(n, vertices, stocks) for n, vertices in table.fuzzy.items()}
        | {n: tree_of(e, f"model.definitions.{n}", stocks) for n, e in table.definitions.items()},
        stocks={n: _stock(e, f"model.stocks.{n}", stocks) for n, e in table.stocks.items()},
        implied={n: _implied(e, f"model.implied.{n}", stocks) for n, e in table.implied.items()},
        cycle=cycle,
    )


def _finite(expression: Expression, where: str, stocks: Collection[str]) -> Tree:
    if not isinstance(expression, str) and not math.isfinite(expression):
        raise InputError(f"{where}: give a finite number, or a formula")
    return tree_of(expression, where, stocks)


def _fuzzy(name: str, vertices: list[Expression], stocks: Collection[str]) -> Tree:
    """Returns a fuzzy value's tree, whose parts are its vertices and then its steps' names."""
    from fuzzinv_jax.models.fuzzy_values import steps  # which loads JAX

    where = f"model.fuzzy.{name}"
    parts = [_finite(vertex, f"{where} {i}", stocks) for i, vertex in enumerate(vertices, 1)]
    parts += [Tree("name", where, text=step) for step in steps(name, len(vertices))]
    return Tree("fuzzy", where, text=name, parts=tuple(parts))


def _stock(table: StockTable, where: str, stocks: Collection[str]) -> StockEntry:
    values = {key: e for key in ("starts", "ends") if (e := getattr(table, key)) is not None}
    if len(values) != 1:
        raise InputError(
            f"{where}: give exactly one of starts and ends. "
            + (
                "For a second condition, use [model.implied]."
                if values
                else "It is the value there."
            )
        )
    ((end, known),) = values.items()
    return StockEntry(
        rate=_finite(table.rate, f"{where}.rate", stocks),
        on=[_finite(time, f"{where}.on", stocks) for time in table.on],
        known=_finite(known, f"{where}.{end}", stocks),
        known_at=end,
        breaks=[_finite(time, f"{where}.breaks", stocks) for time in table.breaks],
    )


def _implied(table: ImpliedTable, where: str, stocks: Collection[str]) -> ImpliedEntry:
    equation = parse_condition(table.where, f"{where}.where", stocks)
    if equation.signs != ("==",):
        raise InputError(f"{where}.where: write one equation, with ==")
    return ImpliedEntry(
        residual=Tree("chain", equation.place, signs=("-",), parts=equation.parts),
        min=_finite(table.min, f"{where}.min", stocks),
        max=_finite(table.max, f"{where}.max", stocks),
        start=None if table.start is None else _finite(table.start, f"{where}.start", stocks),
    )
