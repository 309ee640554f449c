"""Joins a model's cases into one function, so that one kernel serves them all."""

import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.kernel.columns import Tree
from fuzzinv_jax.statement.evaluation import Evaluation
from fuzzinv_jax.statement.setup import CASE, Setup
from fuzzinv_jax.statement.structure import ConstraintInfo, Structure, read_case

Numbers = TypeVar("Numbers", Array, np.ndarray)


def read_structure(setup: Setup) -> Structure:
    """Constraints of the same form share a place, so there are few more than in any one case."""
    if not setup.model.cases:
        return read_case(setup, None)
    parts = [read_case(setup, name) for name in setup.model.cases]
    places: dict[tuple[ConstraintInfo, int], dict[int, int]] = {}  # by case, a constraint's index
    for case, part in enumerate(parts):
        seen = Counter[ConstraintInfo]()
        for index, info in enumerate(part.constraints):
            form = replace(info, label="")
            places.setdefault((form, seen[form]), {})[case] = index
            seen[form] += 1
    constraints = []
    for place in places.values():
        case, index = next(iter(place.items()))
        some = tuple(place) if len(place) < len(parts) else None
        constraints.append(replace(parts[case].constraints[index], cases=some))
    outputs: dict[str, jax.ShapeDtypeStruct] = {}
    for name, like in (output for part in parts for output in part.outputs.items()):
        known = outputs.get(name, like)
        if known.shape != like.shape:
            raise InputError(f"the output '{name}' is per item in only some of the cases")
        outputs[name] = jax.ShapeDtypeStruct(like.shape, jnp.result_type(known.dtype, like.dtype))
    owners = {name: [i for i, part in enumerate(parts) if name in part.outputs] for name in outputs}
    return Structure(
        crisp=partial(_evaluate, setup, parts, list(places.values()), outputs),
        constraints=constraints,
        outputs=outputs,
        requirement_inputs=parts[0].requirement_inputs,
        integrates=any(part.integrates for part in parts),
        may_be_singular=any(part.may_be_singular for part in parts),
        separable=all(part.separable for part in parts),
        width=max(part.width for part in parts),
        digest=hashlib.sha256("".join(part.digest for part in parts).encode()).hexdigest(),
        cacheable=all(part.cacheable for part in parts),
        notes=list(dict.fromkeys(note for part in parts for note in part.notes)),
        output_cases={n: tuple(cases) for n, cases in owners.items() if len(cases) < len(parts)},
    )


def is_among(case: Numbers, cases: Sequence[int]) -> Numbers:
    """Returns where the number of a case is one of these."""
    is_any = case == cases[0]
    for number in cases[1:]:
        is_any = is_any | (case == number)
    return is_any


def _evaluate(
    setup: Setup,
    parts: list[Structure],
    places: list[dict[int, int]],
    outputs: Mapping[str, jax.ShapeDtypeStruct],
    values: dict[str, Array],
) -> Evaluation:
    values = dict(values)
    case = values.pop(CASE).astype(jnp.int32)

    def seen_by(number: int) -> dict[str, Array]:
        """Items are differentiated in reverse, which would let in another case's NaN."""
        guarded = setup.decisions if setup.items else ()
        return values | {name: jnp.where(case == number, values[name], 1) for name in guarded}

    def chosen(options: Mapping[int, Tree]) -> Tree:
        (_, result), *others = options.items()
        for number, option in others:
            result = jax.tree.map(partial(jnp.where, case == number), option, result)
        return result

    by_case = dict(enumerate(part.crisp(seen_by(i)) for i, part in enumerate(parts)))

    def output(name: str, like: jax.ShapeDtypeStruct) -> Array:
        owners = {n: each.outputs for n, each in by_case.items() if name in each.outputs}
        return chosen({n: values[name].astype(like.dtype) for n, values in owners.items()})

    return Evaluation(
        objective=chosen({number: each.objective for number, each in by_case.items()}),
        tie_break=chosen({number: each.tie_break for number, each in by_case.items()}),
        sides=[chosen({n: by_case[n].sides[i] for n, i in place.items()}) for place in places],
        outputs={name: output(name, like) for name, like in outputs.items()},
    )
