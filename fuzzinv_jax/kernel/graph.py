"""A computation as a graph in which each distinct operation appears once (value numbering).

Autodiff repeats much work and multiplies by many ones and zeros. Building the graph removes both,
and tells which values depend on which inputs. `tracing` reads a function into a graph that is to be
compiled, and `replay` into one that is to be run again in JAX. `operations` says what each is.
"""

import hashlib
import math
import operator
from collections.abc import Callable, Container, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike, DTypeLike

from fuzzinv_jax.kernel.operations import COMPARISONS, Trait, operations_with

_COMMUTATIVE = operations_with(Trait.COMMUTATIVE)
_FOLDS: Mapping[str, Callable[..., ArrayLike]] = {
    **{op: getattr(operator, op) for op in ("add", "sub", "mul", "neg", "abs", *COMPARISONS)},
    **{"and": operator.and_, "or": operator.or_, "not": operator.invert},
    **{"max": np.maximum, "min": np.minimum, "floor": np.floor, "is_finite": np.isfinite},
    "convert_element_type": np.asarray,
}
# The low bits of `Node.sources` stand for the variables of loops, one bit for each depth.
_MAX_DEPTH = 32


class Replay(NamedTuple):
    """How to run an operation again in JAX."""

    apply: Callable[..., Sequence[jax.Array]]  # takes its operands' values, and gives its results'
    results: tuple["Node", ...]


@dataclass(eq=False, slots=True)
class Node:
    """One value for one row.

    `op` is a JAX primitive's name, or `input`, `const`, `splat` (a scalar that fills an array),
    `loop`, `variable` (of a loop), `window` (one entry along the first axis, by a loop's counter)
    or `pick` (one result of an operation that has several).
    """

    op: str
    args: tuple["Node", ...]
    shape: tuple[int, ...]
    dtype: Any
    order: int
    sources: int  # a bit for each input that the value depends on
    params: Mapping[str, Any]
    replay: Replay | None = None  # of each operation in a `Replayable`

    @property
    def is_real(self) -> bool:
        return bool(jnp.issubdtype(self.dtype, jnp.floating))

    @property
    def value(self) -> ArrayLike | None:
        """That of a constant, else None."""
        return self.params["value"] if self.op == "const" else None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def scalar(self) -> float | None:
        """The value of a scalar constant, else None."""
        return self.params["value"][()] if self.op == "const" and not self.shape else None


class Loop(NamedTuple):
    """The body of a `loop` node, whose arguments are the first state and then its invariants.

    It runs while `test` holds, or else `trips` times. Its results are the last state, and then
    each of `stacked` over all trips. With a test and no state, it is a branch that runs once.
    """

    depth: int
    state: tuple[Node, ...]
    following: tuple[Node, ...]
    test: Node | None = None
    trips: int = 0
    reverse: bool = False
    counter: Node | None = None
    stacked: tuple[Node, ...] = ()

    @property
    def outputs(self) -> list[Node]:
        return [*self.following, *self.stacked, *([self.test] if self.test else [])]


class Graph:
    """Makes nodes, and gives back the earlier one for an operation that it has already seen."""

    def __init__(self) -> None:
        self._nodes: dict[object, Node] = {}
        self._inputs = 0

    def input(self, shape: Sequence[int], dtype: DTypeLike) -> Node:
        """Returns a new input, which has its own bit in `Node.sources`."""
        node = self.node("input", (), shape, dtype, {"n": self._inputs})
        node.sources = 1 << (_MAX_DEPTH + self._inputs)
        self._inputs += 1
        return node

    def variable(self, depth: int, position: int, shape: Sequence[int], dtype: DTypeLike) -> Node:
        """Returns a loop's variable. Its place alone names it, so that equal loops are one node."""
        node = self.node("variable", (), shape, dtype, {"depth": depth, "position": position})
        node.sources = 1 << depth
        return node

    def loop(self, initial: Sequence[Node], loop: Loop) -> list[Node]:
        """Returns the loop's results. What its variables do not affect is computed before it."""
        args = [*initial, *invariants(loop.outputs, 1 << loop.depth)]
        call = self.node("loop", args, (), None, {"loop": loop})
        likes = [(node.shape, node.dtype) for node in loop.state]
        likes += [(self._stacked(loop.trips, node.shape), node.dtype) for node in loop.stacked]
        return [self.node("pick", (call,), *like, {"index": i}) for i, like in enumerate(likes)]

    def _stacked(self, count: int, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (count, *shape)

    def constant(self, value: object, dtype: DTypeLike) -> Node:
        """Returns the node for a constant. An array of equal entries becomes a splat."""
        array = np.array(value)
        if array.dtype != dtype:
            with np.errstate(all="ignore"):
                array = array.astype(dtype)
        if array.ndim and array.size and (array == array.flat[0]).all():
            return self.splat(self.constant(array.flat[0], dtype), array.shape)
        return self.node("const", (), array.shape, dtype, {"value": array})

    def splat(self, node: Node, shape: tuple[int, ...]) -> Node:
        """Returns the node broadcast to a shape."""
        if node.shape == shape:
            return node
        if node.shape:
            spread = {"broadcast_dimensions": tuple(range(len(shape)))}
            return self.node("broadcast_in_dim", (node,), shape, node.dtype, spread)
        return self.node("splat", (node,), shape, node.dtype, {})

    def elementwise(
        self, op: str, args: Sequence[Node], dtype: DTypeLike, **params: object
    ) -> Node:
        """Returns an elementwise operation, simplified. Splats stay scalar while they can."""
        shape = _joint_shape(args)
        if shape:
            args = [arg.args[0] if arg.op == "splat" else arg for arg in args]
        if op in _COMMUTATIVE:
            a, b = args
            args = (b, a) if (a.op == "const", a.order) > (b.op == "const", b.order) else args
        result = self._simplified(op, args, dtype, params)
        if result is None or result.shape not in ((), shape):
            result = self.node(op, args, shape and _joint_shape(args), dtype, params)
        return self.splat(result, shape)

    def _simplified(
        self, op: str, args: Sequence[Node], dtype: DTypeLike, params: Mapping[str, object]
    ) -> Node | None:
        """Returns a simpler node with the same value, or None if there is none."""
        first, last = args[0], args[-1].scalar
        if first.op == "const" and op in _FOLDS and all(arg.op == "const" for arg in args):
            with np.errstate(all="ignore"):
                return self.constant(_FOLDS[op](*(arg.params["value"] for arg in args)), dtype)
        if op == "select_n":
            return self._simplified_choice(args, dtype)
        if op in ("neg", "not") and first.op == op:
            return first.args[0]
        if op == "convert_element_type" and first.dtype == dtype:
            return first
        if op == "integer_pow" and params["y"] in (0, 1):
            return first if params["y"] else self.constant(1, dtype)
        if op in ("and", "or", "max", "min") and first is args[1]:
            return first
        if op in ("and", "or") and dtype == np.bool_ and last is not None:
            return first if bool(last) == (op == "and") else args[-1]
        if last is None:
            return None
        if (op in ("add", "sub") and last == 0) or (op in ("mul", "div") and last == 1):
            return first
        if (op, last) in (("max", -np.inf), ("min", np.inf)):
            return first
        return args[-1] if op == "mul" and last == 0 else None

    def _simplified_choice(self, args: Sequence[Node], dtype: DTypeLike) -> Node | None:
        test, *choices = args
        if test.scalar is not None:
            return choices[int(test.scalar)]
        if len(set(choices)) == 1:
            return choices[0]
        inner = choices[-1]
        if test.dtype == np.bool_ and inner.op == "select_n" and inner.args[1] is choices[0]:
            if inner.args[0].dtype != np.bool_:
                return None
            both = self.elementwise("and", [test, inner.args[0]], test.dtype)
            return self.elementwise("select_n", [both, *inner.args[1:]], dtype)
        return None

    def node(
        self,
        op: str,
        args: Sequence[Node],
        shape: Sequence[int],
        dtype: DTypeLike | None,
        params: Mapping[str, object],
        identity: Hashable = None,
        result: int = 0,
    ) -> Node:
        """Returns the one node for this `result` of this operation on these arguments.

        An `identity` stands for the parameters, in telling repeats.
        """
        if dtype is not None and not isinstance(dtype, np.dtype):
            extended = jax.dtypes.issubdtype(dtype, jax.dtypes.extended)  # such as a random key
            dtype = dtype if extended else np.dtype(dtype)
        args, shape = tuple(args), tuple(shape)
        identity = _identity(params) if identity is None else identity
        key: object = op, args, shape, dtype is None or dtype, identity, result
        try:
            node = self._nodes.get(key)
        except TypeError:  # a parameter cannot be compared, so this is no repeat
            key, node = object(), None
        if node is None:
            sources = 0
            for arg in args:
                sources |= arg.sources
            node = self._nodes[key] = Node(
                op=op,
                args=args,
                shape=shape,
                dtype=dtype,
                order=len(self._nodes),
                sources=sources,
                params=params,
            )
        return node


def _joint_shape(args: Sequence[Node]) -> tuple[int, ...]:
    shape: tuple[int, ...] = ()
    for arg in args:
        if arg.shape and arg.shape != shape:
            shape = np.broadcast_shapes(shape, arg.shape) if shape else arg.shape
    return shape


def _identity(params: Mapping[str, object]) -> tuple[object, ...]:
    if not params:
        return ()
    return tuple(
        (name, value.tobytes() if isinstance(value, np.ndarray) else value)
        for name, value in sorted(params.items())
        if value is not None
    )


def sources_of(tree: object) -> int:
    """Returns a bit for each input that some node of a tree depends on."""
    mask = 0
    for node in jax.tree.leaves(tree):
        mask |= node.sources
    return mask


def ancestry(
    outputs: Iterable[Node], known: Container[Node] = (), deep: bool = False
) -> list[Node]:
    """Returns all that `outputs` are made from, short of `known` nodes, each after its arguments.

    With `deep`, that includes the bodies of loops.
    """
    seen: set[Node] = set()
    pending = list(outputs)
    while pending:
        node = pending.pop()
        if node not in seen and node not in known:
            seen.add(node)
            pending.extend(node.args)
            if deep and node.op == "loop":
                pending.extend(node.params["loop"].outputs)
    return sorted(seen, key=operator.attrgetter("order"))


def needed(wanted: object, known: Container[Node] = ()) -> list[Node]:
    """Returns the `ancestry` of a tree of nodes."""
    return ancestry(jax.tree.leaves(wanted), known)


def invariants(outputs: Sequence[Node], varying: int) -> list[Node]:
    """Returns the values that `outputs` need and that the sources in `varying` do not affect."""
    seen: dict[Node, None] = {}
    pending = list(outputs)
    while pending:
        node = pending.pop()
        if node not in seen:
            seen[node] = None
            if node.sources & varying:
                pending.extend(node.args)
    return [node for node in seen if not node.sources & varying]


def digest(outputs: Sequence[Node]) -> str:
    """Returns a hash of what the nodes compute, constants and loops included."""

    def plain(value: object) -> object:
        if isinstance(value, Node):
            return value.order
        return [plain(entry) for entry in value] if isinstance(value, tuple) else value

    hashed = hashlib.sha256(repr(plain(tuple(outputs))).encode())
    for node in ancestry(outputs, deep=True):
        described = node.order, node.op, node.args, node.shape, _identity(node.params)
        hashed.update(f"{plain(described)}{node.dtype}".encode())
    return hashed.hexdigest()
