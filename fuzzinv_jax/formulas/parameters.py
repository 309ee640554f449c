"""The formulas that a parameter, a vertex or a curved side may be."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.formulas.entries import Entries, subtrees
from fuzzinv_jax.formulas.syntax import Tree, is_over_items, parse
from fuzzinv_jax.fuzzy.number import Side

if TYPE_CHECKING:
    import jax
    from jax.typing import ArrayLike

LEVEL = "alpha"  # in a curved side
PYTHON_SIDE = "a Python function, "


@dataclass(frozen=True)
class Formula:
    """Arithmetic and functions of other parameters. Only a call loads JAX."""

    text: str
    tree: Tree = field(compare=False, repr=False)

    @property
    def names(self) -> dict[str, str]:
        """The names that it reads, each with the place where it does."""
        return {tree.text: tree.place for tree in subtrees(self.tree) if tree.kind == "name"}

    def __call__(self, values: "Mapping[str, jax.Array]") -> "ArrayLike":
        from fuzzinv_jax.formulas.evaluation import Scope
        from fuzzinv_jax.formulas.names import Names

        return Scope(Names(Entries(), list(values)), dict(values)).value(self.tree)


@dataclass(frozen=True)
class PythonSide:
    """A curved side that is a function of the level. Its text has the digest of its trace."""

    text: str
    function: Side = field(compare=False, repr=False)

    @property
    def names(self) -> dict[str, str]:
        return {}

    def __call__(self, values: "Mapping[str, jax.Array]") -> "ArrayLike":
        return self.function(values[LEVEL])


Term = Formula | PythonSide


@functools.lru_cache(maxsize=1024)
def formula(text: str, where: str) -> Formula:
    """Returns a parameter's formula, parsed. `where` names it in messages."""
    tree = parse(text, where)
    for part in subtrees(tree):
        if part.kind != "call":
            continue
        if part.text in ("integral", "sum", "stock", "diff") or is_over_items(part):
            over = " over the items" * is_over_items(part)
            raise InputError(
                f"{part.place}: a parameter cannot use {part.text}{over}. Make it one of "
                "[model.definitions]."
            )
    return Formula(text, tree)


def python_side(function: Side) -> PythonSide:
    """Returns a Python function of the level as a side, named by the digest of its trace."""
    import jax
    import jax.numpy as jnp

    from fuzzinv_jax.kernel.graph import digest
    from fuzzinv_jax.kernel.settings import jax_settings
    from fuzzinv_jax.kernel.tracing import Tracer

    tracer = Tracer()
    with jax_settings("float64"):
        level = tracer.inputs(jax.ShapeDtypeStruct((), "float64"))
        end = tracer.trace(lambda at: jnp.asarray(function(at), float), level)
    if tracer.opaque:
        raise InputError("write left and right with jax.numpy alone, and no callback")
    return PythonSide(PYTHON_SIDE + digest([end]), function)
