"""The base case: a model's defaults, then its items, then `[parameters]`."""

import dataclasses
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fuzzinv_jax.errors import InputError, suggestion
from fuzzinv_jax.fuzzy.shape import CRISP, Shape, common_shape
from fuzzinv_jax.models.declaration import Internal, Model, default_item_count, stem
from fuzzinv_jax.plan.schema import SweepFile, TableFile, validated
from fuzzinv_jax.plan.table_file import open_table
from fuzzinv_jax.plan.values import on_levels, value
from fuzzinv_jax.rows.naming import Naming, Slot, complaint
from fuzzinv_jax.rows.series import Value

if TYPE_CHECKING:
    from fuzzinv_jax.readers.table import Table

MAX_ITEMS = 1000


@dataclasses.dataclass
class BaseCase:
    naming: Naming
    values: dict[Slot, Value]  # of whole slots; one that nothing sets is absent
    item_names: list[str]
    notes: list[str]
    defaulted: set[Slot] = dataclasses.field(default_factory=set)  # not set by the user

    def set(self, entries: Mapping[str, object], where: str, item: int | None = None) -> None:
        """Sets and checks values by name. Within an `item`, names carry no number."""
        naming = self.naming if item is None else self.naming.of_one_item()
        values = {}
        for key in sorted(entries, key=lambda key: key not in naming.parameters):
            for slot in naming.slots(key, where):
                values[slot if item is None else slot._replace(item=item)] = value(
                    entries[key], f"{where} {key}"
                )
        self._assign(values, where)
        self.check(values, where)

    @property
    def shown(self) -> dict[Slot, Value]:
        """The values, without those of internal parameters."""
        known = self.naming.parameters
        return {
            s: v for s, v in self.values.items() if not isinstance(known[s.parameter], Internal)
        }

    def _assign(self, values: Mapping[Slot, Value], where: str) -> None:
        joined = joined_vertices(values, self.values)
        for slot in sorted(joined, key=lambda slot: slot.depth):
            new = joined[slot]
            if slot.depth:
                old = self.values.get(slot.whole) or Value((np.nan,), CRISP)
                check_part(slot, old.shape, new.shape, where)
                if old.curves or new.curves:
                    raise InputError(f"{where}: {slot.whole} has curved sides, so give it whole")
                vertices = list(old.vertices)
                vertices[slot.lines(old.shape)[0]] = on_levels(new, slot.shape(old.shape), where)
                new = Value(tuple(vertices), old.shape)
            self.values[slot.whole] = new
            self.defaulted.discard(slot.whole)

    def check(self, slots: Iterable[Slot], where: str) -> None:
        """Refuses a value that is out of order or of its domain. Formulas are left to rows."""
        for slot in {slot.whole: None for slot in slots}:
            parameter, base_value = self.naming.parameters[slot.parameter], self.values[slot]
            if not base_value.terms and (
                problem := complaint(slot, parameter, base_value.numbers, base_value.shape)
            ):
                raise InputError(f"{where}: {problem}")


def complete_vertices(
    slots: Collection[Slot], known: Mapping[Slot, Value]
) -> dict[Slot, list[Slot]]:
    """Returns the whole values that vertex slots spell out, each with those slots.

    They must run from v1 to vN, with N at least the count of the `known` value.
    """
    groups: dict[Slot, list[Slot]] = {}
    for slot in sorted(
        (s for s in slots if s.depth and s.layer is None), key=lambda s: s.vertex or 0
    ):
        groups.setdefault(slot.whole, []).append(slot)
    return {
        whole: parts
        for whole, parts in groups.items()
        if parts[-1].vertex == len(parts) - 1
        and whole not in slots
        and len(parts) >= max(2, known[whole].shape.count if whole in known else 0)
    }


def joined_vertices(values: Mapping[Slot, Value], known: Mapping[Slot, Value]) -> dict[Slot, Value]:
    """Returns the values with full sets of vertices made whole, and with whole values first."""
    joined = {slot: new for slot, new in values.items() if not slot.depth}
    crisp = [slot for slot, new in values.items() if not slot.depth or new.shape == CRISP]
    for whole, parts in complete_vertices(crisp, known).items():
        joined[whole] = Value(
            tuple(values[part].vertices[0] for part in parts), Shape.of(len(parts))
        )
    return joined | {
        s: new
        for s, new in values.items()
        if s.whole in values or s.whole not in joined or s.layer is not None
    }


def check_part(slot: Slot, whole: Shape, part: Shape, where: str) -> None:
    """Refuses a layer or a vertex that the value lacks, or that cannot take the shape `part`."""
    if slot.layer is None and whole.layers > 1:
        raise InputError(
            f"{where}: {slot.whole} has layers, so name one, as in {slot._replace(layer=0)}"
        )
    if slot.layer is not None and not slot.layer < whole.layers > 1:
        has = f"{whole.layers} layers" if whole.layers > 1 else "no layers under [parameters]"
        raise InputError(f"{where}: there is no {slot}, as {slot.whole} has {has}")
    count = whole.layer.count
    if slot.vertex is None:
        if common_shape([part, whole.layer]) != whole.layer:
            raise InputError(f"{where}: {slot} is a layer, so it takes {count} vertices")
    elif part != CRISP:
        raise InputError(f"{where}: {slot} is one vertex, so it takes a crisp number")
    elif count == 1:
        raise InputError(
            f"{where}: {slot} names a vertex, but {slot.whole} is crisp. "
            f"Give it vertices under [parameters], such as {slot.whole} = [5, 10, 15]."
        )
    elif slot.vertex >= count:
        raise InputError(f"{where}: there is no {slot}, as {slot.whole} has {count} vertices")


def base_case(
    model: Model, parameters: Mapping[str, object], items: object, folder: Path
) -> BaseCase:
    """Returns the model's defaults, overlaid with a sweep's `parameters` and `items`."""
    notes: list[str] = []
    listed = _items(model, items, folder, notes)
    naming = Naming(model.parameters, len(listed) or default_item_count(model))
    base = BaseCase(
        naming=naming,
        values={},
        item_names=[str(item.pop("name", i)) for i, item in enumerate(listed, 1)],
        notes=notes,
    )
    for name, parameter in model.parameters.items():
        for slot in naming.wholes(name):
            default = parameter.default
            if slot.item is not None and isinstance(default, Sequence):
                default = default[slot.item] if slot.item < len(default) else None
            if default is not None:
                base.values[slot] = value(default, f"the default of {slot}")
    base.check(base.values, "the model's defaults")
    base.defaulted = set(base.values)

    # The more specific wins: [parameters] for all items, then each item, then price_1 and the like.
    general = {key: entry for key, entry in parameters.items() if key in model.parameters}
    base.set(general, "[parameters]")
    for i, item in enumerate(listed):
        base.set(item, f"item {i + 1}", i)
    base.set(
        {key: entry for key, entry in parameters.items() if key not in general}, "[parameters]"
    )
    left_out = dict.fromkeys(
        s.parameter for s in base.shown if s in base.defaulted and s.item is not None
    )
    if listed and left_out:
        notes.append(
            f"the items leave out {', '.join(left_out)}: the default items' values are used"
        )
    return base


def item_parameters(file: SweepFile, names: list[str], folder: Path) -> list[str]:
    """Returns those of the `names` that the items give, or that [parameters] gives for each."""
    table = _opened(file.items, names, folder, [])
    numbers = range(1, 1 + (len(table) if isinstance(table, list) else table.rows))
    keys = {key for item in table for key in item} if isinstance(table, list) else table.shapes
    wholes = {*keys, *(stem(key) for key in keys if key not in names)}
    return [
        name
        for name in names
        if name in wholes or all(f"{name}_{i}" in file.parameters for i in numbers)
    ]


def _opened(
    items: object, names: list[str], folder: Path, notes: list[str]
) -> "list[dict[str, object]] | Table":
    """Returns the items as a list of dicts, or as a table."""
    if isinstance(items, list):
        if not items or not all(isinstance(item, dict) for item in items):
            raise InputError("items: give one or more [[items]] tables, or the path of a table")
        return [dict(item) for item in items]
    if isinstance(items, dict) and "table" not in items:
        raise InputError("items: write [[items]], with double brackets")
    entry = validated(TableFile, items if isinstance(items, dict) else {"table": items}, "items")
    return open_table(entry, names, (), folder, notes)


def _items(
    model: Model, written: object, folder: Path, notes: list[str]
) -> list[dict[str, object]]:
    if written is None:
        return []
    if not default_item_count(model):
        raise InputError(
            f"items: the model {model.name} has no items. For a list of products, use a table axis."
        )
    table = _opened(written, list(model.parameters), folder, notes)
    if isinstance(table, list):
        _check_count(len(table))
        return table
    _check_count(table.rows)
    cells, items = table.take(np.arange(table.rows)), []
    per_item = [name for name, parameter in model.parameters.items() if parameter.per_item]
    for name in table.shapes:
        if name not in per_item and stem(name) not in per_item:
            raise InputError(
                f"{table.name}: all items share '{name}', so set it under [parameters]. "
                f"{suggestion('', per_item)}"
            )
    for row in range(table.rows):
        if problem := cells.problem(row):
            raise InputError(problem)
        item: dict[str, object] = {
            name: Value(tuple(column[:, row]), table.shapes[name])
            for name, column in cells.values.items()
        }
        for labels in list(cells.labels.values())[:1]:
            item["name"] = labels[row].as_py()
        items.append(item)
    return items


def _check_count(count: int) -> None:
    if count > MAX_ITEMS:
        raise InputError(
            f"items: there are {count:,}, and the limit is {MAX_ITEMS:,}. "
            "Products that share no limit can be the rows of a table axis instead."
        )
