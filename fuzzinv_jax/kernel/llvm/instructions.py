"""Each elementwise operation as LLVM instructions, with the results that XLA gives."""

import math
from collections.abc import Callable

import numpy as np
from jax.typing import DTypeLike

from fuzzinv_jax.kernel.llvm import UnsupportedError
from fuzzinv_jax.kernel.llvm.elementary import FUNCTIONS
from fuzzinv_jax.kernel.llvm.ir import BOOL, FLOAT64, Function, Vector
from fuzzinv_jax.kernel.llvm.linking import C_FUNCTIONS

_FLOAT_TESTS = {"eq": "oeq", "ne": "une", "lt": "olt", "le": "ole", "gt": "ogt", "ge": "oge"}
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "floor": "floor", "ceil": "ceil"}
_INTRINSICS |= {"round": "round", "roundeven": "rint"}
_INTEGER = {name: name for name in ("add", "sub", "mul", "and", "or", "xor", "shl", "lshr")}
_LOGICAL = {"add": "or", "max": "or", "mul": "and", "min": "and"}


def apply(code: Function, op: str, *args: Vector, dtype: DTypeLike | None = None) -> Vector:
    """Adds the operation to `code`. Only a conversion needs `dtype`."""
    a, b = args[0], args[-1]
    if op == "select_n":
        return code.vector(f"select {code.bits(a)}, {b}, {args[1]}", b.dtype)
    if op == "convert_element_type":
        return _converted(code, a, np.dtype(dtype))
    if op == "bitcast":
        return _cast(code, op, a, np.dtype(dtype))
    return (_floating if a.dtype.kind == "f" else _whole)(code, op, args)


def _floating(code: Function, op: str, args: tuple[Vector, ...]) -> Vector:
    """Adds an operation on floating-point vectors, and returns its result."""
    a, b = args[0], args[-1]
    if op in ("add", "sub", "mul", "div"):
        # `contract` allows a fused multiply-add, and no other liberty.
        return code.vector(f"f{op} contract {a}, {b.name}", a.dtype)
    if op in _FLOAT_TESTS:
        return code.mask(f"fcmp {_FLOAT_TESTS[op]} {a}, {b.name}")
    if op == "neg":
        return code.vector(f"fneg contract {a}", a.dtype)
    if op in ("max", "min"):
        chosen = apply(code, "select_n", apply(code, "lt" if op == "max" else "gt", a, b), a, b)
        if b.constant is not None and not math.isnan(b.constant):
            return chosen
        return apply(code, "select_n", apply(code, "ne", b, b), chosen, b)  # NaN wins
    if op == "is_finite":
        return apply(code, "lt", apply(code, "abs", a), code.constant(math.inf, a.dtype))
    if op in _INTRINSICS:
        name = f"llvm.{_INTRINSICS[op]}.v{code.lanes}f{8 * a.dtype.itemsize}"
        return Vector(code.call(name, a.type, str(a)), a.dtype, a.type)
    wide = [_converted(code, arg, FLOAT64) for arg in args]
    return _converted(code, _library_call(code, op, wide), a.dtype)


def _library_call(code: Function, op: str, args: list[Vector]) -> Vector:
    """Calls a function of the module, which is written when it is first needed."""
    module, kind = code.module, args[0].type
    name = f"vector.{op}"
    if name not in module.definitions:
        body = Function(module)
        formals = [Vector(f"%x{i}", FLOAT64, kind) for i in range(len(args))]
        if op in FUNCTIONS:
            result = FUNCTIONS[op](Term(body, formals[0])).vector
        else:
            result = _lane_by_lane(body, op, formals)
        attributes = f"nounwind #{int(op in FUNCTIONS)}"  # only the first kind is ever inlined
        listed = ", ".join(map(str, formals))
        body.define(name, f"internal {kind} @{name}({listed}) {attributes}", f"ret {result}")
    return Vector(code.call(name, kind, *map(str, args)), FLOAT64, kind)


def _lane_by_lane(code: Function, op: str, args: list[Vector]) -> Vector:
    """Calls the C library's function once for each lane, and returns the results as a vector."""
    name, kind, result = "fmod" if op == "rem" else op, args[0].type, "poison"
    if name not in C_FUNCTIONS:
        raise UnsupportedError(f"the LLVM back end lacks the operation '{op}'")
    for lane in range(code.lanes):
        scalars = [f"double {code.let(f'extractelement {arg}, i32 {lane}')}" for arg in args]
        value = code.call(name, "double", *scalars)
        result = code.let(f"insertelement {kind} {result}, double {value}, i32 {lane}")
    return Vector(result, FLOAT64, kind)


def _whole(code: Function, op: str, args: tuple[Vector, ...]) -> Vector:
    """Adds an operation on integers or masks, and returns its result."""
    a, b, signed = args[0], args[-1], args[0].dtype.kind == "i"
    op = _LOGICAL.get(op, op) if a.dtype == BOOL else op
    if op in _INTEGER:
        return code.vector(f"{op} {a}, {b.name}", a.dtype)
    if op in _FLOAT_TESTS:
        order = "" if op in ("eq", "ne") else "s" if signed else "u"
        return code.mask(f"icmp {order}{op} {a}, {b.name}")
    x, y = Term(code, a), Term(code, b)
    if op in ("div", "rem"):
        # A processor traps on these two divisors, even in a lane whose result is not used.
        zero, minus_one = y.equals(0), y.equals(-1 if signed else 0)
        safe = zero.where(y.like(1), minus_one.where(y.like(1), y)).vector
        divided = Term(code, code.vector(f"{'s' if signed else 'u'}{op} {a}, {safe.name}", a.dtype))
        at_zero, at_minus_one = (x.like(-1), x * -1) if op == "div" else (x, x.like(0))
        return zero.where(at_zero, minus_one.where(at_minus_one, divided)).vector
    match op:
        case "not":
            return apply(code, "xor", a, code.constant(-1, a.dtype))
        case "neg":
            return (x * -1).vector
        case "abs":
            return (x < 0).where(x * -1, x).vector
        case "max" | "min":
            return (x < y if op == "max" else x > y).where(y, x).vector
    raise UnsupportedError(f"the LLVM back end lacks the operation '{op}' on whole numbers")


def _converted(code: Function, a: Vector, dtype: np.dtype) -> Vector:
    """Returns the vector in another type. A float that is too large for an integer saturates."""
    old, new = a.dtype, dtype
    if old == new:
        return a
    if new == BOOL:
        return apply(code, "ne", a, code.constant(0, old))
    if old == BOOL:
        return apply(code, "select_n", a, code.constant(0, new), code.constant(1, new))
    sign = "s" if "i" in (new.kind if old.kind == "f" else old.kind) else "u"
    if old.kind == "f" and new.kind != "f":
        kind, vectors = code.module.type(new), f"v{code.lanes}"
        name = f"llvm.fpto{sign}i.sat.{vectors}i{8 * new.itemsize}.{vectors}f{8 * old.itemsize}"
        return Vector(code.call(name, kind, str(a)), new, kind)
    if new.kind == "f":
        widen = "fpext" if new.itemsize > old.itemsize else "fptrunc"
        return _cast(code, widen if old.kind == "f" else f"{sign}itofp", a, new)
    if old.itemsize == new.itemsize:
        return Vector(a.name, new, a.type)
    widen = "sext" if sign == "s" else "zext"
    return _cast(code, widen if new.itemsize > old.itemsize else "trunc", a, new)


def _cast(code: Function, how: str, a: Vector, dtype: np.dtype) -> Vector:
    return code.vector(f"{how} {a} to {code.module.type(dtype)}", dtype)


def _operator(op: str) -> Callable[["Term", "Term | float"], "Term"]:
    return lambda term, other: term.apply(op, other)


class Term:
    """A vector with Python's operators, which take terms and numbers."""

    def __init__(self, code: Function, vector: Vector) -> None:
        self._code, self.vector = code, vector

    __add__, __sub__, __mul__ = _operator("add"), _operator("sub"), _operator("mul")
    __truediv__, __and__ = _operator("div"), _operator("and")
    __lt__, __gt__, equals = _operator("lt"), _operator("gt"), _operator("eq")
    __lshift__, __rshift__ = _operator("shl"), _operator("lshr")

    def like(self, value: "Term | float") -> "Term":
        """Returns a term as it is, and a number as a constant of this term's type."""
        if isinstance(value, Term):
            return value
        return Term(self._code, self._code.constant(value, self.vector.dtype))

    def apply(self, op: str, *others: "Term | float", dtype: DTypeLike | None = None) -> "Term":
        """Returns the result of an operation whose first operand is this term."""
        args = [self.vector, *(self.like(other).vector for other in others)]
        return Term(self._code, apply(self._code, op, *args, dtype=dtype))

    def where(self, chosen: "Term", otherwise: "Term | float") -> "Term":
        """Returns `chosen` in the lanes where this mask is set, and `otherwise` in the rest."""
        return self.apply("select_n", chosen.like(otherwise), chosen)

    def view(self, dtype: DTypeLike) -> "Term":
        """Returns the same bits, read as another type."""
        return self.apply("bitcast", dtype=dtype)
