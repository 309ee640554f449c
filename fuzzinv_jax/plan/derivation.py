"""Resolves the names in parameters' formulas, and puts those parameters in order."""

import functools
import graphlib
import re
from collections.abc import Collection, Mapping
from dataclasses import replace

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.formulas.parameters import LEVEL
from fuzzinv_jax.fuzzy.shape import CRISP, Shape
from fuzzinv_jax.models.declaration import Model, Parameter, stem
from fuzzinv_jax.plan.base_case import BaseCase, check_part
from fuzzinv_jax.plan.values import value
from fuzzinv_jax.rows.axes import Axis, Setter
from fuzzinv_jax.rows.derived import Derived
from fuzzinv_jax.rows.naming import Slot
from fuzzinv_jax.rows.series import Value

Reads = dict[str, dict[str, str]]  # for each key with a formula: its names, with their places


class Auxiliary(Parameter):
    """A parameter that only other parameters read. Its `doc` is the place of the first."""


def formula_reads(
    parameters: Mapping[str, object], items: object, overrides: Mapping[str, object]
) -> Reads:
    tables = {"[parameters]": parameters, "the values given": overrides}
    if isinstance(items, list):
        item_tables = (item if isinstance(item, dict) else {} for item in items)
        tables |= {f"item {i}": item | {"name": 0} for i, item in enumerate(item_tables, 1)}
    reads: Reads = {}
    for where, table in tables.items():
        for key, entry in table.items():
            if isinstance(entry, str | list | Mapping):
                reads[stem(key)] = _names(value(entry, f"{where} {key}")) | reads.get(stem(key), {})
    return {key: names for key, names in reads.items() if names}


def _names(base_value: Value) -> dict[str, str]:
    vertices = {
        n: at
        for vertex in base_value.vertices
        if callable(vertex)
        for n, at in vertex.names.items()
    }
    sides = {n: at for term in base_value.terms for n, at in term.names.items() if n != LEVEL}
    return sides | vertices


def with_readers(per_item: Collection[str], reads: Reads) -> list[str]:
    """Returns the per-item names, and those whose formulas read them."""
    names_so_far = list(per_item)
    for name in names_so_far:
        names_so_far += [
            k for k, names in reads.items() if k not in names_so_far and name in map(stem, names)
        ]
    return names_so_far


def auxiliaries(model: Model, reads: Reads, per_item: Collection[str]) -> dict[str, Parameter]:
    """Returns the parameters that formulas read, and that the model lacks."""
    places = {name: place for names in reads.values() for name, place in names.items()}
    known, added = {*model.parameters, *per_item}, dict[str, Parameter]()
    for name, place in places.items():
        if name in model.decisions:
            raise InputError(
                f"{place}: {name} is a decision, which a parameter cannot read. A fuzzy value "
                "whose vertices read decisions goes under [model.fuzzy], in a model of your own."
            )
        whole = name if name in known else stem(name)
        if whole not in known and re.sub(r"_[0-9]+$", "", whole) in known:
            whole = whole.rpartition("_")[0] if whole.rpartition("_")[0] in per_item else whole
        if whole not in model.parameters:
            added.setdefault(whole, Auxiliary(per_item=whole in per_item, doc=place))
    return added


def with_parameters(model: Model, added: tuple[tuple[str, Parameter], ...]) -> Model:
    return replace(model, parameters={**model.parameters, **dict(added)}) if added else model


# For a model that cannot change: it gives the same one again, and so keeps its engine.
shared_with_parameters = functools.lru_cache(maxsize=16)(with_parameters)


def derivations(
    base: BaseCase, shapes: Mapping[str, Shape], axes: Collection[Axis]
) -> tuple[Derived, ...]:
    """Returns the parameters that have formulas, each after those that it reads."""
    replaced = {slot for axis in axes if isinstance(axis, Setter) for slot in axis.slots}
    groups: dict[str, dict[Value, list[int]]] = {}
    for slot, base_value in base.values.items():
        # The axis's straight sides and these curves cannot share a kernel.
        if (
            base_value.terms
            and base_value.fits(shapes[slot.parameter])
            and not (base_value.curves and slot in replaced)
        ):
            groups.setdefault(slot.parameter, {}).setdefault(base_value, []).append(slot.item or 0)
    by_name = {name: _derived(name, values, base, shapes) for name, values in groups.items()}
    sorter = graphlib.TopologicalSorter({name: derived.inputs for name, derived in by_name.items()})
    try:
        return tuple(by_name[name] for name in sorter.static_order() if name in by_name)
    except graphlib.CycleError as error:
        circle = " -> ".join(reversed(error.args[1]))
        raise InputError(f"[parameters]: the formulas go round in a circle: {circle}") from error


def _derived(
    name: str, values: Mapping[Value, list[int]], base: BaseCase, shapes: Mapping[str, Shape]
) -> Derived:
    per_item, reads = base.naming.parameters[name].per_item, {}
    for base_value in values:
        if base_value.curves and len(shapes[name].levels) > 2:
            raise InputError(f"{name} mixes curved sides with more than 4 vertices. Use one kind.")
        for text, place in _names(base_value).items():
            slot = base.naming.slots(text, place)[0]
            whole, for_each = shapes[slot.parameter], _is_for_each(text, slot)
            if slot.depth:
                check_part(slot, whole, CRISP, place)
            if slot.shape(whole) != CRISP:
                raise InputError(
                    f"{place}: {text} is fuzzy, and a parameter's formula reads crisp values. Name "
                    f"a vertex, such as {text}{slot.shape(whole).suffixes[0]}, or make {name} one "
                    "of [model.definitions]."
                )
            if for_each and not per_item:
                raise InputError(
                    f"{place}: {text} has a value for each item, but all items share {name}. "
                    f"Name one item, as in {slot}."
                )
            item = None if for_each else slot.item
            reads[text] = text, slot.parameter, slot.lines(whole)[0].start, item
    grouped = tuple((base_value, tuple(items)) for base_value, items in values.items())
    return Derived(
        parameter=name,
        shape=shapes[name],
        items=base.naming.items * per_item,
        values=grouped,
        reads=tuple(reads.values()),
    )


def _is_for_each(text: str, first: Slot) -> bool:
    return first.item is not None and text == str(first._replace(item=None))
