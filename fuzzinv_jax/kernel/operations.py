"""The one table of what each operation of a graph is, under the name that JAX gives it.

An operation that is not listed has no trait. It is then treated as smooth and opaque, and runs on
XLA unless `llvm.flatten` has a rule for it.
"""

import enum
from collections.abc import Mapping

from fuzzinv_jax.kernel.tags import Tag


class Trait(enum.Flag):
    # Its form.
    ELEMENTWISE = enum.auto()
    COMMUTATIVE = enum.auto()
    COMPARISON = enum.auto()
    SELECTS = enum.auto()  # each entry of its result is an entry of an operand
    SUMS = enum.auto()  # each is a sum of such entries, or of their products
    IDENTITY = enum.auto()  # it returns its operands, or the first of them
    CALL = enum.auto()  # of a function, which can be inlined
    CUSTOM_DERIVATIVE = enum.auto()  # a call with a derivative rule, which inlining loses
    # Its shape, as a function of real numbers.
    RISING = enum.auto()
    FALLING = enum.auto()
    EVEN = enum.auto()  # and rising with the size of its argument
    EXPONENTIAL = enum.auto()  # far from its feature it is flat, or vast, to the last bit
    SINGULAR_AT_ZERO = enum.auto()
    SINGULAR_ELSEWHERE = enum.auto()
    # Where it is not smooth.
    SWITCH = enum.auto()  # it can be restated as a test and a choice
    HIDDEN_SWITCH = enum.auto()  # it cannot
    STAIRCASE = enum.auto()
    EXTREME = enum.auto()  # the least or the greatest entry of an array
    # Floating point.
    OVERFLOWS = enum.auto()  # from ordinary numbers
    HIDES_OVERFLOW = enum.auto()  # it can turn infinity or NaN into an ordinary result
    ZERO_OFF_ORIGIN = enum.auto()  # so its relative error has no bound
    # Machine code.
    DEAR = enum.auto()  # worth a branch to skip
    C_LIBRARY = enum.auto()  # taken from there, one lane at a time
    VIEW = enum.auto()  # it has no memory of its own, and is read from where its operand is


_EACH, _RISING, _FALLING = Trait.ELEMENTWISE, Trait.RISING, Trait.FALLING
_TEST = _EACH | Trait.COMPARISON | Trait.SWITCH | Trait.HIDES_OVERFLOW
_STEPS = _EACH | _RISING | Trait.STAIRCASE | Trait.HIDDEN_SWITCH
_FUNCTION = _EACH | Trait.DEAR
_FROM_C = _FUNCTION | Trait.C_LIBRARY
_GROWS = Trait.EXPONENTIAL | Trait.OVERFLOWS
_SATURATES = Trait.EXPONENTIAL | Trait.HIDES_OVERFLOW
_SELECTS = Trait.SELECTS | _RISING

OPERATIONS: Mapping[str, Trait] = {
    # Arithmetic.
    "add": _EACH | Trait.COMMUTATIVE | _RISING,
    "add_any": _RISING,  # autodiff's own sum, which the tracer reads as `add`
    "sub": _EACH,
    "mul": _EACH | Trait.COMMUTATIVE,
    "div": _FUNCTION,
    "rem": _FUNCTION | Trait.HIDDEN_SWITCH,
    "neg": _EACH | _FALLING,
    "square": _EACH | Trait.EVEN,
    "integer_pow": _EACH | Trait.OVERFLOWS | Trait.HIDES_OVERFLOW,
    "pow": _FROM_C | Trait.OVERFLOWS | Trait.HIDES_OVERFLOW | Trait.SINGULAR_AT_ZERO,
    # Elementary functions. Those that are not from C are in `llvm.elementary` or `arithmetic`.
    "sqrt": _FUNCTION | _RISING | Trait.SINGULAR_AT_ZERO,
    "rsqrt": _FUNCTION | _FALLING | Trait.SINGULAR_AT_ZERO | Trait.HIDES_OVERFLOW,
    "cbrt": _FROM_C | _RISING | Trait.SINGULAR_AT_ZERO,
    "exp": _FUNCTION | _RISING | _GROWS | _SATURATES,
    "exp2": _FROM_C | _RISING | _GROWS | _SATURATES,
    "expm1": _FUNCTION | _RISING | _GROWS | _SATURATES,
    "log": _FUNCTION | _RISING | Trait.SINGULAR_AT_ZERO | Trait.ZERO_OFF_ORIGIN,
    "log2": Trait.ZERO_OFF_ORIGIN,  # see `composites`
    "log1p": _FUNCTION | _RISING,
    "logistic": _FUNCTION | _RISING | _SATURATES,
    "erf": _FROM_C | _RISING | _SATURATES,
    "erfc": _FUNCTION | _FALLING | _SATURATES,
    "lgamma": _FROM_C | Trait.ZERO_OFF_ORIGIN,
    "sin": _FUNCTION | Trait.ZERO_OFF_ORIGIN,
    "cos": _FUNCTION | Trait.ZERO_OFF_ORIGIN,
    "tan": _FROM_C | Trait.ZERO_OFF_ORIGIN,
    "asin": _FROM_C | _RISING | Trait.SINGULAR_ELSEWHERE,
    "acos": _FROM_C | _FALLING | Trait.SINGULAR_ELSEWHERE | Trait.ZERO_OFF_ORIGIN,
    "atan": _FROM_C | _RISING | Trait.HIDES_OVERFLOW,
    "atan2": _FROM_C | Trait.SINGULAR_ELSEWHERE,
    "sinh": _FROM_C | _RISING | _GROWS,
    "cosh": _FROM_C | Trait.EVEN | _GROWS,
    "tanh": _FUNCTION | _RISING | _SATURATES,
    "asinh": _FROM_C | _RISING,
    "acosh": _FROM_C | Trait.SINGULAR_ELSEWHERE,
    "atanh": _FROM_C | Trait.SINGULAR_ELSEWHERE,
    # Switches.
    **dict.fromkeys(("lt", "le", "gt", "ge"), _TEST),
    **dict.fromkeys(("eq", "ne"), _TEST | Trait.COMMUTATIVE),
    **dict.fromkeys(
        ("max", "min"), _EACH | Trait.COMMUTATIVE | _RISING | Trait.SWITCH | Trait.HIDES_OVERFLOW
    ),
    "abs": _EACH | Trait.EVEN | Trait.SWITCH,
    **dict.fromkeys(("sign", "clamp"), _EACH | Trait.SWITCH),
    **dict.fromkeys(("floor", "ceil", "round"), _STEPS),
    **dict.fromkeys(("lt_to", "le_to"), _EACH | Trait.HIDDEN_SWITCH),
    **dict.fromkeys(("argmax", "argmin", "sort", "cummax", "cummin"), Trait.HIDDEN_SWITCH),
    **dict.fromkeys(
        ("reduce_max", "reduce_min"),
        _RISING | Trait.EXTREME | Trait.HIDDEN_SWITCH | Trait.HIDES_OVERFLOW,
    ),
    # Logic and types.
    **dict.fromkeys(("and", "or"), _EACH | Trait.COMMUTATIVE),
    **dict.fromkeys(("xor", "not", "is_finite"), _EACH),
    **dict.fromkeys(("convert_element_type", "bitcast_convert_type"), _EACH),
    # Arrays.
    **dict.fromkeys(("select_n", "stop_gradient"), _EACH | _SELECTS),
    **dict.fromkeys(("broadcast_in_dim", "reshape", "squeeze", "transpose", "rev"), _SELECTS),
    **dict.fromkeys(("slice", "dynamic_slice", "gather", "split", "unstack"), _SELECTS),
    **dict.fromkeys(("concatenate", "stack", "pad"), _SELECTS),
    **dict.fromkeys(("reduce_sum", "cumsum"), Trait.SUMS | _RISING),
    **dict.fromkeys(("dot_general", "scatter-add"), Trait.SUMS),
    **dict.fromkeys(("reduce_prod", "cumprod"), Trait.OVERFLOWS),
    # Calls and loops.
    **dict.fromkeys(("jit", "pjit", "closed_call", "core_call"), Trait.CALL),
    **dict.fromkeys(("checkpoint", "remat", "remat2"), Trait.CALL),
    "custom_jvp_call": Trait.CUSTOM_DERIVATIVE | Trait.OVERFLOWS,
    "custom_vjp_call": Trait.CUSTOM_DERIVATIVE,
    **dict.fromkeys(("while", "scan"), Trait.OVERFLOWS),
    **dict.fromkeys(("copy", "copy_p", "name", Tag.REQUIRED), Trait.IDENTITY | _SELECTS),
    **dict.fromkeys(("optimization_barrier", "device_put"), Trait.IDENTITY),
    Tag.SMOOTH: Trait.OVERFLOWS | Trait.HIDES_OVERFLOW,
    # The graph's own.
    **dict.fromkeys(("const", "splat", "take", "window", "pick"), Trait.VIEW),
}


def operations_with(traits: Trait) -> frozenset[str]:
    """Returns the names of the operations that have any of these traits."""
    return frozenset(name for name, held in OPERATIONS.items() if held & traits)


ELEMENTWISE = operations_with(Trait.ELEMENTWISE)
COMPARISONS = operations_with(Trait.COMPARISON)
VIEWS = operations_with(Trait.VIEW)
