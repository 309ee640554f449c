"""Which names a set of formulas reads, and whether their definitions can be put in order."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.formulas.syntax import Tree
from fuzzinv_jax.models.calculus.cycle import QUANTITIES

TIME = "t"
MAX_CHAIN = 60
_CYCLE = "the cycle"


class Usage(NamedTuple):
    names: dict[str, str]  # what is read but not defined, each with the place of its first use
    integrals: int  # how deep they nest

    def __or__(self, other: "Usage") -> "Usage":
        return Usage(other.names | self.names, max(self.integrals, other.integrals))

    def without(self, name: str) -> "Usage":
        return Usage({n: place for n, place in self.names.items() if n != name}, self.integrals)


class Names:
    """A definition that reads `t`, where that is not declared, is a function of time."""

    def __init__(
        self,
        definitions: Mapping[str, Tree],
        cycle: Mapping[str, list[Tree]],
        declared: Collection[str],
    ) -> None:
        self._definitions, self._cycle, self._declared = definitions, cycle, declared
        self._known: dict[str, Usage] = {}
        self._open: list[str] = []

    def timed(self, name: str) -> bool:
        return TIME not in self._declared and TIME in self.of_definition(name).names

    def of_definition(self, name: str, place: str = "") -> Usage:
        if name in self._open:
            circle = " -> ".join([*self._open[self._open.index(name) :], name])
            raise InputError(f"{place}: the definitions go round in a circle: {circle}")
        if len(self._open) > MAX_CHAIN:
            raise InputError(f"{place}: definitions build on one another at most {MAX_CHAIN} deep")
        if name not in self._known:
            self._open.append(name)
            self._known[name] = (
                self._of_cycle() if name == _CYCLE else self.of(self._definitions[name])
            )
            self._open.pop()
        return self._known[name]

    def _of_cycle(self) -> Usage:
        usage = Usage({}, 0)
        for key, trees in self._cycle.items():
            for tree in trees:
                own = self.of(tree)
                usage |= own.without(TIME) if key in ("demand", "decay", "patience") else own
        return usage

    def of(self, tree: Tree) -> Usage:
        if tree.kind == "name":
            if tree.text in self._definitions:
                return self.of_definition(tree.text, tree.place)
            if self._cycle and tree.text in QUANTITIES:
                return self.of_definition(_CYCLE, tree.place)._replace(integrals=0)
            return Usage({tree.text: tree.place}, 0)
        usage, parts = Usage({}, 0), tree.parts
        if tree.text == "integral":
            variable = parts[1].text
            if variable in self._definitions or variable in self._declared:
                raise InputError(
                    f"{parts[1].place}: '{variable}' is in use. Integrate over a new name."
                )
            inner = self.of(parts[0]).without(variable)
            usage, parts = inner._replace(integrals=inner.integrals + 1), parts[2:]
        elif tree.text == "stock":
            if not self._cycle:
                raise InputError(f"{tree.place}: stock(t) needs a [model.cycle] table")
            rates = self.of_definition(_CYCLE, tree.place)
            usage = rates._replace(integrals=rates.integrals + 1)
        for part in parts:
            own = self.of(part)
            # A definition that does not vary with time is worked out once, outside any integral.
            settled = part.kind == "name" and TIME not in own.names
            usage |= own._replace(integrals=0) if settled else own
        if usage.integrals > 2:
            raise InputError(f"{tree.place}: integrals may nest once, and stock(t) counts as one")
        return usage
