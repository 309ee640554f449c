"""The functions of the system that compiled code may call, and the check that it calls no other.

LLVM's loader does not report a name that it cannot find. It ends the process, or leaves a call that
will. So an object is checked once, as it is compiled, and only a checked one is cached or loaded.
"""

import ctypes
import io
import tempfile
from pathlib import Path

from fuzzinv_jax.kernel.llvm import UnsupportedError
from fuzzinv_jax.kernel.operations import Trait, operations_with

# Taken from the C library, one lane at a time.
C_FUNCTIONS = (*sorted(operations_with(Trait.C_LIBRARY)), "fmod")
# LLVM calls these where the processor has no instruction for them.
_RUNTIME_FUNCTIONS = (
    *("floor", "ceil", "round", "rint", "floorf", "ceilf", "roundf", "rintf"),
    *("memcpy", "memmove", "memset"),
)


def system_functions(triple: str) -> dict[str, str | None]:
    """Returns each function's library, or None for one that is part of every process."""
    names = (*C_FUNCTIONS, *_RUNTIME_FUNCTIONS)
    if "windows" in triple:
        # A function with a large frame calls __chkstk, which makes the stack grow to hold it.
        return {**dict.fromkeys(names, "ucrtbase"), "__chkstk": "ntdll"}
    return dict.fromkeys(names)


def addresses(triple: str) -> dict[str, int | None]:
    """Returns where this process has each of the system's functions."""
    functions = system_functions(triple)
    libraries = {name: ctypes.CDLL(name) for name in set(functions.values())}
    return {
        name: ctypes.cast(libraries[library][name], ctypes.c_void_p).value
        for name, library in functions.items()
    }


def check_symbols(code: bytes, triple: str) -> None:
    """Refuses an object that needs anything but the system's functions."""
    if unknown := undefined_symbols(code, triple) - system_functions(triple).keys():
        listed = ", ".join(f"'{name}'" for name in sorted(unknown))
        raise UnsupportedError(f"LLVM's code for {triple} calls {listed}, which cannot be linked")


def undefined_symbols(code: bytes, triple: str) -> set[str]:
    """Returns the names that an object uses and does not define, as C spells them."""
    # For Windows too, llvmlite's loader takes ELF.
    return _undefined_in_mach_o(code) if "apple" in triple else _undefined_in_elf(code)


def _undefined_in_elf(code: bytes) -> set[str]:
    from elftools.elf.elffile import ELFFile  # a cached kernel has no need of it
    from elftools.elf.sections import SymbolTableSection

    return {
        symbol.name
        for section in ELFFile(io.BytesIO(code)).iter_sections()
        if isinstance(section, SymbolTableSection)
        for symbol in section.iter_symbols()
        if symbol.name and symbol["st_shndx"] == "SHN_UNDEF"
    }


def _undefined_in_mach_o(code: bytes) -> set[str]:
    from macholib.MachO import MachO
    from macholib.SymbolTable import SymbolTable

    with tempfile.TemporaryDirectory() as folder:  # macholib reads only files
        path = Path(folder) / "kernel.o"
        path.write_bytes(code)
        symbols = SymbolTable(MachO(str(path), allow_unknown_load_commands=True)).undefsyms
    return {name.decode().removeprefix("_") for _, name in symbols}
