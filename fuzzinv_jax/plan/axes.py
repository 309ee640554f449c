"""From an `[[axis]]` table to an axis."""

import math
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.fuzzy.shape import CRISP, Shape
from fuzzinv_jax.plan.base_case import BaseCase, check_part, complete_vertices, joined_vertices
from fuzzinv_jax.plan.methods import comparison
from fuzzinv_jax.plan.schema import AxisTable, TableFile
from fuzzinv_jax.plan.table_file import open_table
from fuzzinv_jax.plan.values import number, numeric_value, series
from fuzzinv_jax.rows.axes import Axis, OneAtATime, Scaler, Setter
from fuzzinv_jax.rows.naming import Slot
from fuzzinv_jax.rows.series import Listed, Value
from fuzzinv_jax.rows.sources import SOBOL_LIMIT, Lists, Sample, Source, TableRows

_LABEL = "name"
# The keys that each kind of axis needs, and those that it may have too.
_KINDS: dict[str, tuple[set[str], set[str]]] = {
    "values": ({"vary", "values"}, set()),
    "percent": ({"vary", "percent"}, set()),
    "spread": ({"vary", "spread"}, set()),
    "each": ({"each", "percent"}, set()),
    "compare": ({"compare", "values"}, set()),
    "rows": ({"rows"}, set()),
    "table": ({"table"}, set(TableFile.model_fields)),
    "sample": ({"sample", "count", "ranges"}, {"seed"}),
}


def build_axis(
    entry: AxisTable, where: str, base: BaseCase, results: Collection[str], folder: Path
) -> Axis:
    """Returns the axis that an `[[axis]]` table describes. Its keys decide the kind."""
    keys = {key for key in entry.model_fields_set if getattr(entry, key) is not None}
    kind = next((k for k, (needs, may) in _KINDS.items() if needs <= keys <= needs | may), None)
    if kind is None:
        raise InputError(
            f"{where}: the keys {', '.join(sorted(keys)) or '(none)'} do not make an axis. "
            "Give vary with "
            "one of values, percent and spread; each with percent; rows; table; sample with "
            "count and ranges; or compare with values."
        )
    names = entry.each or ([entry.vary] if isinstance(entry.vary, str) else entry.vary or [])
    if kind == "values":
        if len(names) != 1:
            raise InputError(f"{where}: values vary one name. To set several together, use rows.")
        return setter(kind, Lists({names[0]: series(entry.values, f"{where}.values")}), where, base)
    if kind == "compare":
        return comparison(entry, where)
    if kind == "rows":
        lists = _listed_rows(entry.rows or [], where, base)
        return replace(
            setter(kind, lists, where, base), labels={name: name for name in lists.labels}
        )
    if kind == "table":
        table = open_table(entry, _column_names(base), results, folder, base.notes)
        return setter(kind, TableRows(table), where, base)
    if kind == "sample":
        return setter(kind, _sample(entry, where), where, base)
    return _scaler(kind, entry, names, where, base)


def _scaler(kind: str, entry: AxisTable, names: list[str], where: str, base: BaseCase) -> Scaler:
    """Returns the `percent`, `spread` or `each` axis that changes the named parameters."""
    key = "spread" if kind == "spread" else "percent"
    amounts = series(getattr(entry, key), f"{where}.{key}")
    groups = {name: base.naming.slots(name, where) for name in names}
    if amounts.shape != CRISP:
        raise InputError(f"{where}.{key}: give crisp numbers")
    if not names or len(groups) < len(names):
        raise InputError(f"{where}: name each parameter once, and at least one")
    axis = (OneAtATime if kind == "each" else Scaler)(kind, groups, amounts)
    if kind == "spread" and any(slot.vertex is not None for slot in axis.slots):
        raise InputError(f"{where}: spread widens a whole fuzzy number, not one vertex")
    return axis


def _column_names(base: BaseCase) -> list[str]:
    """Returns the names that a table's columns may set: parameters, and their layers."""
    layers = [
        s._replace(layer=i)
        for s, v in base.values.items()
        for i in range(v.shape.layers)
        if v.shape.layers > 1
    ]
    return [*base.naming.names(), *map(str, layers)]


def setter(kind: str, source: Source, where: str, base: BaseCase) -> Setter:
    """Returns the axis that gives each column of `source` to the slots that it names."""
    columns: dict[Slot, str] = {}
    for name in source.shapes:
        for slot in base.naming.slots(name, where):
            if slot in columns:
                raise InputError(f"{where}: both {columns[slot]} and {name} set {slot}. Keep one.")
            columns[slot] = name
    feeds = {slot: ([name], source.shapes[name]) for slot, name in columns.items()}
    crisp = [slot for slot, (_, shape) in feeds.items() if not slot.depth or shape == CRISP]
    for whole, parts in complete_vertices(crisp, base.values).items():
        feeds[whole] = [feeds.pop(part)[0][0] for part in parts], Shape.of(len(parts))
    return Setter(kind, source, feeds)


def _listed_rows(rows: list[dict[str, object]], where: str, base: BaseCase) -> Lists:
    """A row that leaves a name out keeps the base value. `name` is a label, unless a parameter."""
    labels = {}
    if _LABEL not in base.naming.parameters and any(_LABEL in row for row in rows):
        labels[_LABEL] = [str(row.get(_LABEL, "")) for row in rows]
    instances: list[dict[Slot, Value]] = []
    for i, row in enumerate(rows, 1):
        place = f"{where}.rows {i}"
        row_values = {
            slot: numeric_value(row[name], f"{place}, {name}")
            for name in row
            if name not in labels
            for slot in base.naming.slots(name, place)
        }
        instances.append(joined_vertices(row_values, base.values))
    slots = dict.fromkeys(slot for instance in instances for slot in instance)
    if not slots:
        raise InputError(f"{where}: the rows set nothing")
    columns = {}
    for slot in slots:
        values = []
        for i, instance in enumerate(instances, 1):
            known = instance.get(slot.whole) or base.values.get(slot.whole)
            values.append(instance.get(slot) or _kept(slot, known, f"{where}.rows {i}"))
        columns[str(slot)] = Listed.of(values)
    return Lists(columns, labels)


def _kept(slot: Slot, whole: Value | None, where: str) -> Value:
    """Returns the value of a slot that a row leaves out."""
    if whole is None or (slot.vertex or 0) >= whole.shape.layer.count:
        raise InputError(f"{where}: {slot} has no value here, nor under [parameters]")
    if whole.terms:
        raise InputError(
            f"{where}: {slot.whole} is a formula, so give {slot} in every row or in none"
        )
    if slot.depth:
        check_part(slot, whole.shape, CRISP, where)
    return Value(whole.vertices[slot.lines(whole.shape)[0]], slot.shape(whole.shape))


def _sample(entry: AxisTable, where: str) -> Sample:
    ranges = {}
    for name, ends in (entry.ranges or {}).items():
        place = f"{where}.ranges.{name}"
        low, high = [number(end, place) for end in ends] if len(ends) == 2 else (0, 0)
        if not (low < high and math.isfinite(high - low)):
            raise InputError(f"{place}: give [low, high], with low below high")
        ranges[name] = low, high
    if entry.sample == "sobol" and (entry.count or 0) > SOBOL_LIMIT:
        raise InputError(
            f'{where}: a Sobol sample has at most {SOBOL_LIMIT:,} points. Use "random".'
        )
    return Sample(str(entry.sample), entry.count or 0, entry.seed, ranges)
