"""Counts the GPU kernels in a compiled solve, and their bytes, from the text of its HLO."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

_HEADER = re.compile(r"(ENTRY )?%(\S+) \(.*\{")
_INSTRUCTION = re.compile(r"\s+(?:ROOT )?%(\S+) = (\(.*?\)|\S+) ([\w-]+)\((.*?)\)(.*)")
_ARRAY = re.compile(r"\b(?:pred|[a-z]+(\d+))\[([\d,]*)\]")
_NAME = re.compile(r"%([\w.-]+)")
_TRIPS = re.compile(r'"known_trip_count":\{"n":"(\d+)"')
_BOOKKEEPING = frozenset({"parameter", "constant", "tuple", "get-tuple-element", "bitcast"})
_CONTROL = frozenset({"while", "call", "conditional"})


class Counts(NamedTuple):
    kernels: int
    bytes: int  # the whole of each kernel's operands and results
    has_open_loop: bool  # whose trips depend on the data, so that it is counted once


class _Instruction(NamedTuple):
    operation: str
    bytes: int  # of its result
    operands: list[str]
    callees: list[str]
    trips: int | None  # of a loop, if they are known


_Computations = dict[str, dict[str, _Instruction]]


def newton_step(hlo: str) -> Counts:
    """Returns the counts for one trip of the Newton loop, with the test of its condition.

    That is the outermost loop with the most operations: it holds the model, its derivatives and
    every safeguard, where the undamped phase and the eigenvalue's bisection hold only some.
    """
    computations, entry = _parsed(hlo)
    loops = [each for each in computations[entry].values() if each.operation == "while"]
    newton = max(loops, key=lambda loop: _operations(computations, loop))
    return _one_trip(computations, newton)


def _parsed(hlo: str) -> tuple[_Computations, str]:
    """Returns each computation's instructions by name, and the name of the entry."""
    computations: _Computations = {}
    entry, current = "", {}
    for line in hlo.splitlines():
        if header := _HEADER.fullmatch(line):
            computations[header[2]] = current = {}
            entry = header[2] if header[1] else entry
        elif instruction := _INSTRUCTION.fullmatch(line):
            name, shape, operation, operands, attributes = instruction.groups()
            trips = _TRIPS.search(attributes)
            current[name] = _Instruction(
                operation=operation,
                bytes=_bytes(shape),
                operands=_NAME.findall(operands),
                # A computation is printed before any that calls it.
                callees=[each for each in _NAME.findall(attributes) if each in computations],
                trips=int(trips[1]) if trips else None,
            )
    return computations, entry


def _bytes(shape: str) -> int:
    return sum(
        int(bits or 8) // 8 * math.prod(map(int, filter(None, sizes.split(","))))
        for bits, sizes in _ARRAY.findall(shape)
    )


def _operations(computations: _Computations, caller: _Instruction) -> int:
    return 1 + sum(
        _operations(computations, each)
        for callee in caller.callees
        for each in computations[callee].values()
    )


def _one_trip(computations: _Computations, caller: _Instruction) -> Counts:
    parts = [part for callee in caller.callees for part in _launches(computations, callee)]
    return Counts(
        kernels=sum(part.kernels for part in parts),
        bytes=sum(part.bytes for part in parts),
        has_open_loop=any(part.has_open_loop for part in parts),
    )


def _launches(computations: _Computations, name: str) -> Iterator[Counts]:
    """Yields the counts for each instruction of a computation that makes the device work."""
    instructions = computations[name]
    for each in instructions.values():
        if each.operation in _CONTROL:
            trip, trips = _one_trip(computations, each), each.trips or 1
            is_open = each.operation == "while" and each.trips is None
            yield Counts(trips * trip.kernels, trips * trip.bytes, is_open or trip.has_open_loop)
        elif each.operation not in _BOOKKEEPING:
            read = sum(instructions[operand].bytes for operand in set(each.operands))
            yield Counts(1, read + each.bytes, has_open_loop=False)
