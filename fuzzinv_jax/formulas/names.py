"""What each formula reads, through all the entries that it names, and whether that has an order."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.formulas.entries import Entries
from fuzzinv_jax.formulas.functions import POISSON
from fuzzinv_jax.formulas.syntax import Tree, is_over_items
from fuzzinv_jax.models.calculus.cycle import QUANTITIES
from fuzzinv_jax.models.calculus.implied import MAX_UNKNOWNS

TIME, INFINITY, CYCLE = "t", "inf", "the cycle"
MAX_CHAIN = 60
_MAX_INTEGRALS, _MAX_DEPTH = 2, 3  # each nesting multiplies the nodes
Open = frozenset[str]  # the stocks and implied values whose own equations are being read


@dataclass(frozen=True)
class Usage:
    """What a formula reads. Each name comes with the place of its first use."""

    names: Mapping[str, str] = field(default_factory=dict)  # read, but not defined by an entry
    per_item: Mapping[str, str] = field(default_factory=dict)  # of those, outside any sum of items
    entries: frozenset[str] = frozenset()
    integrals: int = 0  # how deep they nest
    depth: int = 0  # the same, with stocks counted

    def __or__(self, other: "Usage") -> "Usage":
        return Usage(
            names={**other.names, **self.names},
            per_item={**other.per_item, **self.per_item},
            entries=self.entries | other.entries,
            integrals=max(self.integrals, other.integrals),
            depth=max(self.depth, other.depth),
        )

    def without(self, *names: str) -> "Usage":
        return replace(self, names={n: place for n, place in self.names.items() if n not in names})

    @property
    def settled(self) -> "Usage":
        """The usage of a value that is worked out once, outside any integral that reads it."""
        return replace(self, integrals=0, depth=0)


def _joined(usages: Iterable[Usage]) -> Usage:
    return reduce(Usage.__or__, usages, Usage())


class Names:
    """Looks up what the formulas of one case read, and refuses those that have no value.

    An entry that reads one of the `variables`, such as `t`, is a function of it.
    """

    def __init__(
        self,
        entries: Entries,
        declared: Collection[str],
        *,
        variables: Collection[str] = (),
        per_item: Collection[str] = (),
        continuous: Collection[str] = (),
        integers: Collection[str] = (),
        reads_inf: bool = False,
    ) -> None:
        self.entries, self._declared = entries, declared
        self.variables = {TIME, *variables} - set(declared)
        self._per_item, self._continuous, self._integers = per_item, continuous, integers
        self._defined = {*entries.definitions, *entries.stocks, *entries.implied}
        self._has_own_inf = reads_inf or INFINITY in declared or INFINITY in self._defined
        self._known: dict[tuple[str, Open], Usage] = {}
        self._reading: list[tuple[str, Open]] = []
        self.groups = self._groups()

    def _groups(self) -> dict[str, tuple[str, ...]]:
        """Returns for each implied value those that must be solved together with it."""
        implied, every = self.entries.implied, frozenset(self.entries.implied)
        reach = {}
        for name, entry in implied.items():
            reach[name] = every & _joined(self.of(tree, every) for tree in entry.trees).names.keys()
        for middle in implied:  # Warshall's transitive closure
            reach = {
                n: read | reach[middle] if middle in read else read for n, read in reach.items()
            }
        groups = {a: tuple(b for b in implied if b in reach[a] and a in reach[b]) for a in implied}
        for name, group in groups.items():
            if set(group).isdisjoint(self.of(implied[name].residual, every).names):
                raise InputError(f"model.implied.{name}.where: the equation does not read {name}")
            if len(group) > MAX_UNKNOWNS:
                raise InputError(
                    f"model.implied: {', '.join(group)} all read each other, and at most "
                    f"{MAX_UNKNOWNS} can be solved together"
                )
        return groups

    def is_infinite(self, limit: Tree) -> bool:
        name = limit.parts[0] if limit.kind == "negate" else limit
        return (name.kind, name.text) == ("name", INFINITY) and not self._has_own_inf

    def is_entry(self, name: str) -> bool:
        return name in self._defined

    def one_item(self, name: str) -> tuple[str, int] | None:
        """Returns the per-item name and the item's index, for a name such as `Q_2`."""
        match = re.fullmatch(r"(.+)_([0-9]{1,9})", name)
        if not match or name in self._defined or not self._per_item:
            return None
        whole = match[1]
        is_entry = whole in self.entries.definitions or whole in self.entries.implied
        if whole in self._per_item or (
            is_entry and name not in self._declared and self.of_entry(whole).per_item
        ):
            return whole, int(match[2]) - 1
        return None

    def is_function(self, name: str) -> bool:
        return not self.variables.isdisjoint(self.of_entry(name).names)

    def of_entry(self, name: str, opened: Open = frozenset(), place: str = "") -> Usage:
        """Returns what an entry reads, and refuses one that leads back to itself.

        A stock's rate may read that stock, and an equation its unknowns. So whether a name closes a
        circle depends on the path to it, which `opened` records.
        """
        key = name, opened
        if key in self._reading or (name in self.entries.stocks and name in opened):
            names = [entry for entry, _ in self._reading]
            circle = " -> ".join([*names[names.index(name) :], name])
            raise InputError(f"{place}: the definitions go round in a circle: {circle}")
        if len(self._reading) > MAX_CHAIN:
            raise InputError(f"{place}: definitions build on one another at most {MAX_CHAIN} deep")
        if key not in self._known:
            self._reading.append(key)
            usage = self._of_entry(name, opened)
            self._known[key] = replace(usage, entries=usage.entries | {name})
            self._reading.pop()
        return self._known[key]

    def _of_entry(self, name: str, opened: Open) -> Usage:
        entries = self.entries
        if name in entries.stocks:
            stock = entries.stocks[name]
            rate = self.of(stock.rate, opened | {name}).without(TIME, name)
            others = _joined(self.of(t, opened) for t in (*stock.on, stock.known, *stock.breaks))
            if TIME in others.names:
                raise InputError(
                    f"{others.names[TIME]}: of the stock {name}, only the rate may read t"
                )
            return replace(rate, depth=rate.depth + 1) | others.settled
        if name in entries.implied:
            group = self.groups[name]
            trees = [tree for member in group for tree in entries.implied[member].trees]
            usage = _joined(self.of(tree, opened | set(group)) for tree in trees).without(*group)
            return replace(usage, entries=usage.entries | set(group))
        if name == CYCLE:
            return _joined(
                self.of(tree, opened).without(*[TIME] * (key in ("demand", "decay", "patience")))
                for key, trees in entries.cycle.items()
                for tree in trees
            )
        return self.of(entries.definitions[name], opened)

    def of(self, tree: Tree, opened: Open = frozenset()) -> Usage:
        """Returns what a tree reads, directly or through the entries that it names."""
        if tree.kind == "name":
            return self._of_name(tree, opened)
        if tree.kind == "stock_at":
            if tree.text in opened and tree.parts[0].text == TIME and tree.parts[0].kind == "name":
                return self._of_name(tree, opened)
            usage = self.of_entry(tree.text, opened, tree.place) | self.of(tree.parts[0], opened)
        elif tree.kind == "call":
            usage = self._of_call(tree, opened)
        else:
            usage = _joined(self.of(part, opened) for part in tree.parts)
        if usage.integrals > _MAX_INTEGRALS:
            raise InputError(f"{tree.place}: integrals may nest once, and stock(t) counts as one")
        if usage.depth > _MAX_DEPTH:
            raise InputError(
                f"{tree.place}: integrals and the rates of stocks read one another at most "
                f"{_MAX_DEPTH} deep"
            )
        return usage

    def _of_name(self, tree: Tree, opened: Open) -> Usage:
        name, place = tree.text, tree.place
        if name in opened:
            reading = [entry for entry, _ in self._reading if entry in self.entries.stocks]
            if name in self.entries.stocks and reading[-1] != name:
                self.of_entry(name, opened, place)  # another stock's rate leads back here
            return Usage({name: place})
        if name in self.entries.stocks:  # at the time t
            return self.of_entry(name, opened, place) | Usage({TIME: place})
        if name in self._defined:
            usage = self.of_entry(name, opened, place)
            return usage.settled if self.variables.isdisjoint(usage.names) else usage
        if self.entries.cycle and name in QUANTITIES:
            return self.of_entry(CYCLE, opened, place).settled
        if item := self.one_item(name):
            return replace(self._of_name(replace(tree, text=item[0]), opened), per_item={})
        return Usage({name: place}, {name: place} if name in self._per_item else {})

    def _of_call(self, tree: Tree, opened: Open) -> Usage:
        function, parts = tree.text, tree.parts
        if function == "area":
            return self.of_entry(parts[0].text, opened, tree.place)
        if function == "integral" or (function == "sum" and parts[1:]):
            return self._of_range(tree, opened)
        usage = _joined(self.of(part, opened) for part in parts)
        if is_over_items(tree):
            self._check_items(tree, usage)
            return replace(usage, per_item={})
        if function == "diff":
            self._check_derivative(tree, opened)
        if function in POISSON:
            self._refuse_continuous(self.of(parts[0], opened), f"{tree.place}: the count k reads")
        if function == "stock":
            if not self.entries.cycle:
                raise InputError(f"{tree.place}: stock(t) needs a [model.cycle] table")
            rates = self.of_entry(CYCLE, opened, tree.place)
            return replace(rates, integrals=rates.integrals + 1, depth=rates.depth + 1) | usage
        if function in ("floor", "ceil"):
            self._refuse_continuous(usage, f"{tree.place}: {function} reads")
        return usage

    def _check_items(self, call: Tree, usage: Usage) -> None:
        if call.text == "sum" and not self._per_item:
            raise InputError(
                f"{call.place}: sum(x) adds over items, and there are none. Give [[items]], "
                "or write sum(x, index, from, to)."
            )
        if call.text != "sum" and not usage.per_item:
            lack = "x is the same for all of them" if self._per_item else "there are none"
            raise InputError(
                f"{call.place}: {call.text}(x) is taken over the items, and {lack}. To compare two "
                f"values, write {call.text}(a, b)."
            )

    def _check_derivative(self, call: Tree, opened: Open) -> None:
        body, name = self.of(call.parts[0], opened), call.parts[1].text
        if name in self._integers:
            fault = f"{name} is an integer. Write the difference between {name} + 1 and {name}."
        elif name in self._defined or self.one_item(name):
            fault = f"{name} is not a decision, a parameter or t. Differentiate by one of those."
        elif name not in body.names:
            fault = f"the expression does not read {name}"
        elif name in self._per_item and name not in body.per_item:
            fault = f"{name} is per item, and the expression is not. Give the item's own term."
        else:
            return
        raise InputError(f"{call.place}: in diff, {fault}")

    def moves_continuously(self, tree: Tree) -> bool:
        """Returns whether the tree reads a continuous decision, or the variable of an integral."""
        return not self.of(tree).names.keys().isdisjoint({*self._continuous, *self.variables})

    def _of_range(self, tree: Tree, opened: Open) -> Usage:
        body, variable, *limits = tree.parts
        if variable.text in self._defined or variable.text in self._declared:
            verb = "Integrate" if tree.text == "integral" else "Sum"
            raise InputError(
                f"{variable.place}: '{variable.text}' is in use. {verb} over a new name."
            )
        inner = self.of(body, opened).without(variable.text)
        if tree.text == "sum":
            ends = _joined(self.of(limit, opened) for limit in limits)
            self._refuse_continuous(ends, f"{tree.place}: the sum's limits read")
            return inner | ends
        ends = _joined(self.of(limit, opened) for limit in limits if not self.is_infinite(limit))
        return replace(inner, integrals=inner.integrals + 1, depth=inner.depth + 1) | ends

    def _refuse_continuous(self, usage: Usage, start: str) -> None:
        if read := [name for name in self._continuous if name in usage.names]:
            raise InputError(
                f"{start} the continuous decision {read[0]}, which makes endless jumps. Count with "
                "a decision of its own that has integer = true, and tie it in under subject_to."
            )
