"""A function of one row, compiled on first use by one of the two back ends."""

import contextlib
import gc
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Generic, TypeVar

import jax
import numpy as np

from fuzzinv_jax.errors import InputError, RunError
from fuzzinv_jax.kernel import cache, xla
from fuzzinv_jax.kernel.columns import Signature
from fuzzinv_jax.kernel.llvm import UnsupportedError
from fuzzinv_jax.kernel.settings import jax_settings

BACKENDS = ("auto", "llvm", "xla")
Argument = TypeVar("Argument")
Result = TypeVar("Result")
# Takes the columns of an argument's leaves and the number of rows, and returns the result's.
Program = Callable[[list[np.ndarray], int], list[np.ndarray]]

_compiling = threading.Lock()  # tracing holds the interpreter lock anyway


@contextlib.contextmanager
def _no_collections() -> Iterator[None]:
    """Tracing makes millions of objects, and visiting them again and again takes a tenth of it."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class Backend:
    """The user's choice, and what came of it. Once `auto` has fallen back, it stays on XLA."""

    def __init__(self, asked: str) -> None:
        if asked not in BACKENDS:
            raise InputError(f"the back end is auto, llvm or xla, not '{asked}'")
        self.asked = asked
        self.notes: list[str] = []

    def on(self, device: jax.Device) -> str:
        """Returns the name of the back end that compiles for this device."""
        if self.asked == "llvm" and device.platform != "cpu":
            raise InputError("the llvm back end runs on the CPU only. For a GPU, use xla or auto.")
        return "xla" if self.asked == "xla" or self.notes or device.platform != "cpu" else "llvm"

    def fall_back(self, cause: UnsupportedError) -> None:
        """Turns to XLA and notes why, or fails if the user asked for LLVM."""
        if self.asked == "llvm":
            raise InputError(f"{cause}. Use the back end xla or auto.") from cause
        self.notes.append(f"{cause}, so the XLA back end is used, which is slower")


class Kernel(Generic[Argument, Result]):
    """Runs a function of one row on columns, in trees of the same form as its own.

    `key` stands for all that the function computes, or is None if only its trace can tell.

    `width` is the length of the longest array of one row.
    """

    def __init__(
        self,
        function: Callable[[Argument], Result],
        signature: Signature,
        key: Hashable,
        width: int,
        backend: Backend,
    ) -> None:
        self.function, self.signature = function, signature
        self._key = (key, repr(signature)) if key else None
        self._width, self._backend = width, backend
        self._programs: dict[tuple[jax.Device, int], Program] = {}
        self._result_tree = jax.tree.structure(signature.result)

    def run(self, arguments: Argument, rows: int, device: jax.Device) -> Result:
        """Returns the results, with a last axis of rows. Each argument has 1 row or all."""
        try:
            results = self.compiled(device)(jax.tree.leaves(arguments), rows)
        except MemoryError as error:
            raise RunError(
                f"there is too little memory for a model with arrays of {self._width:,} numbers. "
                "Use fewer workers, or fewer terms, items or nested integrals."
            ) from error
        return jax.tree.unflatten(self._result_tree, results)

    def compiled(self, device: jax.Device) -> Program:
        """Returns the program for a device, and compiles it if this is its first use."""
        place = device, xla.block_rows(device.platform, self._width)
        if place not in self._programs:
            with _compiling, _no_collections(), jax_settings(self.signature.dtype):
                if place not in self._programs:
                    self._programs[place] = self._compile(*place)
        return self._programs[place]

    def _compile(self, device: jax.Device, block_rows: int) -> Program:
        if self._backend.on(device) == "llvm":
            try:
                return self._with_llvm()
            except UnsupportedError as cause:
                self._backend.fall_back(cause)

        def with_xla() -> Program:
            return xla.Program(self.function, self.signature, block_rows, device)

        key = self._key, device, block_rows
        return cache.remembered(key, with_xla) if self._key else with_xla()

    def _with_llvm(self) -> Program:
        from fuzzinv_jax.kernel.llvm.program import load

        return load(self.function, self.signature, self._key)
