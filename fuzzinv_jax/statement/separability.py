"""Whether a model's items meet only in sums."""

import enum
from collections.abc import Sequence

from fuzzinv_jax.kernel.graph import Node, ancestry, sources_of
from fuzzinv_jax.kernel.operations import ELEMENTWISE
from fuzzinv_jax.kernel.tags import Tag
from fuzzinv_jax.kernel.tracing import Call


class _Kind(enum.Enum):
    FIXED = enum.auto()  # no item's decision affects it
    LOCAL = enum.auto()  # entry i depends on the decisions of item i alone
    TOTAL = enum.auto()  # linear in sums of local values
    COUPLED = enum.auto()  # anything else


def separable(
    functions: Sequence[Node], item_decisions: Sequence[Node], calls: Sequence[Call] = ()
) -> bool:
    """Returns whether items meet only in sums, which lets the solver take them one at a time.

    What `for_each_item` computes among the `calls` is known to keep its items apart.
    """
    decided = sources_of(list(item_decisions))
    kinds: dict[Node, _Kind] = {}
    mapped = [call for call in calls if call.label.tag == Tag.EACH_ITEM]
    makers = {node: call for call in mapped for node in call.results if node not in call.args}

    def stays_apart(call: Call) -> bool:
        per_item = int(call.label.detail)
        given_kinds = [kinds.get(arg, _Kind.FIXED) for arg in call.args]
        return set(given_kinds[:per_item]) <= {_Kind.FIXED, _Kind.LOCAL} and set(
            given_kinds[per_item:]
        ) <= {_Kind.FIXED}

    for node in ancestry(functions):
        if not node.sources & decided:
            kinds[node] = _Kind.FIXED
        elif node.op == "input" or (node in makers and stays_apart(makers[node])):
            kinds[node] = _Kind.LOCAL
        else:
            kinds[node] = _kind(node, [kinds[arg] for arg in node.args], item_decisions[0].shape)
    return all(kinds[node] != _Kind.COUPLED for node in functions)


def _kind(node: Node, args: list[_Kind], items: tuple[int, ...]) -> _Kind:
    if set(args) <= {_Kind.FIXED, _Kind.LOCAL}:
        if node.op in ELEMENTWISE and node.shape == items:
            return _Kind.LOCAL
        if node.op in ("reduce_sum", "dot_general") and not node.shape:
            return _Kind.TOTAL
    if set(args) <= {_Kind.FIXED, _Kind.TOTAL} and not node.shape:
        divided = node.op == "div" and args[1] == _Kind.FIXED
        scaled = divided or (node.op == "mul" and _Kind.FIXED in args)
        chosen = node.op == "select_n" and args[0] == _Kind.FIXED
        if node.op in ("add", "sub", "neg") or scaled or chosen:
            return _Kind.TOTAL
    return _Kind.COUPLED
