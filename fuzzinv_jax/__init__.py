"""A JAX batch sensitivity engine for fuzzy inventory models.

The names in `__all__` are the public interface, and nothing else is. Each is imported when it is
first used, so that importing the package is quick and loads no JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fuzzinv_jax.analysis.bands import bands
    from fuzzinv_jax.analysis.optimum import optimum
    from fuzzinv_jax.api import solve, sweep
    from fuzzinv_jax.errors import InputError, RunError
    from fuzzinv_jax.fuzzy.number import FuzzyNumber
    from fuzzinv_jax.models.cycle import Cycle
    from fuzzinv_jax.models.declaration import (
        Constraint,
        Decision,
        Goal,
        Goals,
        Model,
        Parameter,
        Symbols,
    )
    from fuzzinv_jax.models.quadrature import integral
    from fuzzinv_jax.report.figures import figures
    from fuzzinv_jax.sweeper.run import Summary

__all__ = [
    "Constraint",
    "Cycle",
    "Decision",
    "FuzzyNumber",
    "Goal",
    "Goals",
    "InputError",
    "Model",
    "Parameter",
    "RunError",
    "Summary",
    "Symbols",
    "bands",
    "figures",
    "integral",
    "optimum",
    "solve",
    "sweep",
]

_HOMES = {
    "analysis.bands": ("bands",),
    "analysis.optimum": ("optimum",),
    "api": ("solve", "sweep"),
    "errors": ("InputError", "RunError"),
    "fuzzy.number": ("FuzzyNumber",),
    "models.cycle": ("Cycle",),
    "models.declaration": (
        "Constraint",
        "Decision",
        "Goal",
        "Goals",
        "Model",
        "Parameter",
        "Symbols",
    ),
    "models.quadrature": ("integral",),
    "report.figures": ("figures",),
    "sweeper.run": ("Summary",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
