"""The fuzzy shape that each parameter has throughout a sweep."""

from collections.abc import Collection, Iterable

from fuzzinv_jax.errors import InputError, suggestion
from fuzzinv_jax.formulas.hints import name_hint
from fuzzinv_jax.fuzzy.shape import CRISP, INTERVAL, Shape, common_shape
from fuzzinv_jax.models.declaration import Model
from fuzzinv_jax.plan.base_case import BaseCase, check_part
from fuzzinv_jax.plan.derivation import Auxiliary
from fuzzinv_jax.rows.axes import Axis, Setter
from fuzzinv_jax.rows.naming import Slot


def parameter_shapes(
    model: Model, base: BaseCase, axes: list[Axis], formulas: Collection[str] | None
) -> tuple[Shape, ...]:
    """Returns each parameter's common shape, over the base case and all that the axes set.

    `formulas` has the names that a formula model defines, and is None for any other model.
    """
    slot_shapes = {slot: value.shape for slot, value in base.values.items()}
    set_by: dict[Slot, int] = {}
    for i, axis in enumerate(axes, 1):
        for slot, (_, shape) in axis.feeds.items() if isinstance(axis, Setter) else ():
            if set_by.setdefault(slot, i) != i:
                raise InputError(f"axis {set_by[slot]} and axis {i} both set {slot}. Keep one.")
            if not slot.depth:
                slot_shapes[slot] = shape
    shapes = {}
    for name, parameter in model.parameters.items():
        if missing := [slot for slot in base.naming.wholes(name) if slot not in slot_shapes]:
            if formulas is not None or isinstance(parameter, Auxiliary):
                valued = [slot.parameter for slot in (*base.shown, *set_by)]
                known = list(dict.fromkeys([*valued, *model.decisions, *(formulas or ())]))
                hint = name_hint(name, known) or suggestion(name, known)
                raise InputError(
                    f"{parameter.doc}: unknown name '{name}'. {hint} If it is a parameter, give it "
                    "a value under [parameters]."
                )
            raise InputError(
                f"{missing[0]} has no default. Give it a value under [parameters], or in its item."
            )
        parts = {slot_shapes[slot] for slot in base.naming.wholes(name)}
        shapes[name] = _common(parts, name)
        movable = model.goals and name in (*model.goals.costs, *model.goals.gains)
        if movable and INTERVAL in parts and shapes[name] != INTERVAL:
            raise InputError(
                f"{name} mixes intervals, which move with the satisfaction, "
                "and other fuzzy numbers, which do not. Use one kind."
            )
    _check_axes(axes, slot_shapes, shapes)
    _common(shapes.values(), " and ".join(n for n, shape in shapes.items() if shape.layers > 1))
    return tuple(shapes.values())


def _check_axes(axes: list[Axis], slot_shapes: dict[Slot, Shape], shapes: dict[str, Shape]) -> None:
    """Refuses an axis that changes a layer, a vertex or a spread that the value lacks."""
    for i, axis in enumerate(axes, 1):
        for slot in axis.slots:
            if slot.depth:
                part = axis.feeds[slot][1] if isinstance(axis, Setter) else CRISP
                check_part(slot, slot_shapes[slot.whole], part, f"axis {i}")
                if slot_shapes[slot.whole] != shapes[slot.parameter]:
                    raise InputError(
                        f"axis {i}: to name {slot}, "
                        f"give {slot.parameter} one number of vertices in every item"
                    )
            elif axis.kind == "spread" and shapes[slot.parameter].layer == CRISP:
                raise InputError(
                    f"axis {i}: {slot} is crisp, so it has no spread. "
                    "Give it vertices under [parameters]."
                )


def _common(shapes: Iterable[Shape], where: str) -> Shape:
    try:
        return common_shape(shapes)
    except InputError as error:
        raise InputError(f"{where}: {error}") from error
