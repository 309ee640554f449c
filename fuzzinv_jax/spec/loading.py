"""From a sweep file, or the same content as a dict, to a plan."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fuzzinv_jax.engine.engine import Engines
from fuzzinv_jax.engine.statement.setup import crisp_setup
from fuzzinv_jax.errors import InputError
from fuzzinv_jax.formulas.model import formula_model, names_read
from fuzzinv_jax.formulas.names import INFINITY
from fuzzinv_jax.formulas.schema import ModelTable
from fuzzinv_jax.models.catalogue import BUILT_IN, choose_form, find_forms
from fuzzinv_jax.models.declaration import DIAGNOSTICS, Model, objective_name
from fuzzinv_jax.rows.axes import Axis, Setter
from fuzzinv_jax.rows.sources import Source
from fuzzinv_jax.spec.axes import build_axis, setter
from fuzzinv_jax.spec.base_case import BaseCase, base_case, item_parameters
from fuzzinv_jax.spec.plan import Plan, assemble
from fuzzinv_jax.spec.schema import SweepFile, read_toml, validated

SweepSource = str | os.PathLike[str] | Mapping[str, Any]


def as_sweep(model: SweepSource | Model) -> SweepSource:
    """A model's name or object as a sweep of one row; a sweep as it is."""
    named = isinstance(model, str) and not model.lower().endswith(".toml")
    if named and Path(str(model)).is_file() and Path(str(model)).suffix not in ("", ".py"):
        named = False
    return {"model": model} if named or isinstance(model, Model) else model


def solve_options(
    form: str | None, items: Any, propagate: Any, defuzzify: Any, attitude: Any, starts: int | None
) -> dict[str, Any]:
    """Returns Python's options as changes to a sweep. None leaves what the sweep says."""
    fuzzy = {"propagate": propagate, "defuzzify": defuzzify, "attitude": attitude}
    return {
        "form": form,
        "items": items,
        "fuzzy": {key: choice for key, choice in fuzzy.items() if choice is not None},
        "solver": None if starts is None else {"starts": starts},
    }


def load_plan(
    source: SweepSource,
    precision: str = "float64",
    *,
    backend: str = "auto",
    folder: Path | None = None,
    parameters: Mapping[str, Any] | None = None,
    rows: Source | None = None,
    **changes: Any,
) -> Plan:
    """`changes` replace top-level keys, but are merged into tables such as `fuzzy`.

    `parameters` are set after all that the sweep sets, and `rows` become a last axis.
    """
    if isinstance(source, Mapping):
        return _resolve(
            _merged(source, changes), folder or Path(), precision, backend, parameters, rows
        )
    content = _merged(read_toml(Path(source)), changes)
    try:
        plan = _resolve(content, Path(source).parent, precision, backend, parameters, rows)
        return dataclasses.replace(plan, origin=f"{source}: ")
    except InputError as error:
        raise InputError(f"{source}: {error}") from error


def _merged(content: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(content)
    for key, change in changes.items():
        old = merged.get(key)
        if change is not None:
            merged[key] = (
                {**old, **change}
                if isinstance(old, Mapping) and isinstance(change, Mapping)
                else change
            )
    return merged


def _resolve(
    content: dict[str, Any],
    folder: Path,
    precision: str,
    backend: str,
    parameters: Mapping[str, Any] | None,
    rows: Source | None,
) -> Plan:
    if precision not in ("float64", "float32"):
        raise InputError(f"the precision is float64 or float32, not '{precision}'")
    file = validated(SweepFile, content)
    form: str | None = None
    if isinstance(file.model, str):
        form, model = choose_form(find_forms(file.model, folder), file.form)
    elif file.form is not None:
        raise InputError("form: this model has only one. Remove the key.")
    elif isinstance(file.model, Model):
        model = file.model
    elif isinstance(file.model, dict):
        model = _from_formulas(file, folder)
    else:
        raise InputError('model: give a name in quotes, "file.py:name", or a [model] table')
    is_python = isinstance(file.model, Model) or (
        isinstance(file.model, str) and file.model not in BUILT_IN
    )
    engines = Engines(backend, may_change=is_python)
    base = base_case(model, file.parameters, file.items, folder)
    base.set(parameters or {}, "the values given")
    crisp, results = crisp_setup(model, base.naming.items, precision), []
    if any(axis.table is not None for axis in file.axis):
        results = [*engines[crisp].values, objective_name(model), "row", "case", *DIAGNOSTICS]
    axes = [
        build_axis(entry, f"axis {i}", base, results, folder)
        for i, entry in enumerate(file.axis, 1)
    ]
    axes += [setter("rows", rows, "the values given", base)] if rows else []
    if results:
        _note_defaults(base, axes)
    return assemble(Plan(file, folder, form, base, tuple(axes), crisp, engines))


def _from_formulas(file: SweepFile, folder: Path) -> Model:
    table, given = validated(ModelTable, file.model, "model"), list(file.parameters)
    if INFINITY not in given and any(INFINITY in np.ravel(axis.vary or "") for axis in file.axis):
        given.append(INFINITY)  # a user's own name wins
    if file.items is None:
        return formula_model(table, given)
    return formula_model(table, given, item_parameters(file, names_read(table), folder))


def _note_defaults(base: BaseCase, axes: list[Axis]) -> None:
    """Beside a table, a default most often stands in for a column that was not recognised."""
    given = {slot.whole for axis in axes if isinstance(axis, Setter) for slot in axis.slots}
    left = base.defaulted - given
    defaults = {
        slot.parameter: "" if slot.item is not None else f" = {value.plain()}"
        for slot, value in base.values.items()
        if slot in left
    }
    if defaults:
        base.notes.append(
            "neither the table nor [parameters] gives these, so they take the model's defaults: "
            + ", ".join(name + value for name, value in defaults.items())
        )
