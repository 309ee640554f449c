"""Proves that a switch is a seam: that value and slope are the same on both its sides.

Both sides are evaluated exactly, modulo a large prime, at a random point of the switch. Different
rational functions agree there with a chance of about 1e-16 (Schwartz, "Fast probabilistic
algorithms for verification of polynomial identities", 1980). Any other function stands for an
unknown one, so a seam that needs an identity such as exp(a) exp(b) = exp(a + b) is not found.
"""

import hashlib
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from fuzzinv_jax.kernel.graph import Node, needed
from fuzzinv_jax.kernel.operations import ELEMENTWISE, Trait, operations_with
from fuzzinv_jax.models.calculus.switches import Switch

_PRIME = 2**61 - 1
_LARGEST_DENOMINATOR = 10**6  # of a constant that is read as a fraction, such as 1/3
_LARGEST_EXPONENT = 64  # a whole one, which is multiplied out
# Each has no slope where its first argument is 0, 1 or -1, and can turn a seam there into a kink.
_SINGULAR = operations_with(Trait.SINGULAR_AT_ZERO | Trait.SINGULAR_ELSEWHERE)
_UNCHANGED = operations_with(Trait.IDENTITY)
_LINEAR = operations_with(Trait.SELECTS | Trait.SUMS)  # where they have one operand


class _Dual(NamedTuple):
    """A value and its slope along the switch's core. An array has those of any one entry."""

    value: int
    slope: int = 0


_Known = dict[Node, _Dual | None]  # None where there may be no value or no slope


def is_seam(switches: Sequence[Switch], results: Sequence[Node]) -> bool:
    """Takes all the switches that share one gap, whose core must be a scalar input.

    Returns whether the `results` are proved to be smooth across it, on any side of other switches.
    """
    gap, core = switches[0].gap, switches[0].core
    (line,) = _evaluated([gap], {core: _Dual(0, 1)})
    if line is None or not line.slope:
        return False
    place = _Dual(-line.value * pow(line.slope, -1, _PRIME) % _PRIME, 1)

    def on_side(side: int) -> list[_Dual | None]:
        """`side` is the sign of the gap."""
        tests = {s.test: _Dual(s.sign * side > 0 if side else not s.strict) for s in switches}
        return _evaluated(results, {core: place, **tests})

    below = on_side(-1)
    if None in below or below != on_side(1):
        return False
    return [dual and dual.value for dual in on_side(0)] == [dual and dual.value for dual in below]


def _evaluated(wanted: Sequence[Node], known: _Known) -> list[_Dual | None]:
    """Returns the value and slope of each wanted node, and adds all that it needs to `known`."""
    for variable in needed(wanted, known):
        if variable.replay is None:
            known[variable] = _leaf(variable)
            continue
        operands = [known[arg] for arg in variable.args]
        op, index = variable.op, operands[0]
        if op == "select_n" and index in (_Dual(0), _Dual(1)):
            known[variable] = operands[1 + index.value]
        elif (op in _UNCHANGED and len(variable.replay.results) == 1) or (
            op == "broadcast_in_dim" and not variable.args[0].shape
        ):
            known[variable] = operands[0]
        elif None in operands:
            known[variable] = None
        else:
            result = _applied(variable, [operand for operand in operands if operand])
            known[variable] = result and _Dual(result.value % _PRIME, result.slope % _PRIME)
    return [known[variable] for variable in wanted]


def _leaf(variable: Node) -> _Dual | None:
    """Returns a constant as a fraction modulo the prime, and an input as a random number."""
    if variable.value is None:
        return _Dual(_random("input", variable.order))
    entries = (
        np.unique(np.asarray(variable.value)) if variable.is_real else np.ravel(variable.value)
    )
    if entries.size != 1:
        return _Dual(_random("array", variable.order))
    if not math.isfinite(number := float(entries[0])):
        return None
    short = Fraction(number).limit_denominator(_LARGEST_DENOMINATOR)
    fraction = short if variable.dtype.type(short) == entries[0] else Fraction(number)
    return _Dual(fraction.numerator * pow(fraction.denominator, -1, _PRIME) % _PRIME)


def _applied(variable: Node, operands: list[_Dual]) -> _Dual | None:
    """Returns the value and slope of the node's operation, or None if it may have none.

    A test that is not known is a random number, so an identity must hold either way.
    """
    op, (a, da), (b, db) = variable.op, operands[0], operands[-1]
    is_boolean = variable.args[0].dtype == bool
    match op:
        case "add":
            return _Dual(a + b, da + db)
        case "sub":
            return _Dual(a - b, da - db)
        case "neg":
            return _Dual(-a, -da)
        case "mul":
            return _Dual(a * b, da * b + a * db)
        case "div" if variable.is_real:
            inverse = pow(b, -1, _PRIME) if b else None
            return (
                None if inverse is None else _Dual(a * inverse, (da - a * inverse * db) * inverse)
            )
        case "square" | "integer_pow":
            return _power(operands[0], variable.params.get("y", 2))
        case "pow" if (
            not db and (whole := (b + _LARGEST_EXPONENT) % _PRIME) < 2 * _LARGEST_EXPONENT
        ):
            return _power(operands[0], whole - _LARGEST_EXPONENT)
        case "select_n" if is_boolean:
            low = operands[1]
            return _Dual(a * b + (1 - a) * low.value, a * db + (1 - a) * low.slope)
        case "and" if is_boolean:
            return _Dual(a * b)
        case "or" if is_boolean:
            return _Dual(a + b - a * b)
        case "not" if is_boolean:
            return _Dual(1 - a)
        case "or_nan":
            return operands[-1]
        case "convert_element_type" if variable.is_real:
            return operands[0]
    return _function(variable, operands)


def _power(base: _Dual, exponent: int) -> _Dual | None:
    if exponent < 1 and not base.value:
        return None
    lower = pow(base.value, exponent - 1, _PRIME)
    return _Dual(lower * base.value, exponent * lower * base.slope)


def _function(variable: Node, operands: list[_Dual]) -> _Dual | None:
    """Returns a random value that the operands' decide, with what is known of its slope."""
    op, (a, da), (b, db) = variable.op, operands[0], operands[-1]
    values, slopes = zip(*operands, strict=True)
    if op in ("exp", "expm1"):
        power = _random("exp", a) if a else 1
        return _Dual(power - (op == "expm1"), power * da)
    if op in ("log", "log1p"):
        a = (a + (op == "log1p")) % _PRIME
        return _Dual(_logarithm(a), da * pow(a, -1, _PRIME)) if a else None
    if op in _SINGULAR and a in (0, 1, _PRIME - 1) and (op != "pow" or a != 1):
        return None
    if op == "pow":
        power = _random(op, values) if a != 1 else 1
        return _Dual(power, power * (b * da * pow(a, -1, _PRIME) + _logarithm(a) * db))
    if op in _LINEAR and len(operands) == 1:
        return _Dual(a and _random(variable.order, a), da and _random(variable.order, da))
    name = op if op in ELEMENTWISE and op != "convert_element_type" else variable.order
    moves = any(slopes) and variable.is_real
    return _Dual(_random(name, values), _random(name, values, slopes) if moves else 0)


def _logarithm(value: int) -> int:
    return _random("log", value) if value != 1 else 0


def _random(*key: object) -> int:
    """Returns a number that looks random, and is the same for the same key."""
    return int.from_bytes(hashlib.blake2b(repr(key).encode(), digest_size=16).digest()) % _PRIME
