"""Finds a model by name: a built-in one, or one in a user's Python file."""

import hashlib
import sys
import traceback
import types
from collections.abc import Mapping
from pathlib import Path

from fuzzinv_jax.errors import InputError, suggestion
from fuzzinv_jax.models.builtin import advertising, multi_item, price_demand, trade_credit
from fuzzinv_jax.models.declaration import Model

# A model's first form is its default.
BUILT_IN: Mapping[str, Mapping[str, Model]] = {
    "price-demand": price_demand.FORMS,
    "advertising": advertising.FORMS,
    "trade-credit": trade_credit.FORMS,
    "multi-item": {"exact": multi_item.MULTI_ITEM},
    "multi-item-goals": {"exact": multi_item.MULTI_ITEM_GOALS},
}


def python_file(name: str) -> Path | None:
    """Returns the file in `file.py:name`, or None for any other name."""
    path = name.rpartition(":")[0]
    return Path(path) if path.endswith(".py") else None


def find_forms(name: str, folder: Path) -> Mapping[str, Model]:
    """Returns the named model's forms by name. A Python file is sought from `folder`."""
    if name in BUILT_IN:
        return BUILT_IN[name]
    path = python_file(name)
    if path is None:
        hint = f"Write {name}:NAME." if name.endswith(".py") else suggestion(name, BUILT_IN)
        raise InputError(f"unknown model '{name}'. {hint}")
    try:
        source = (folder / path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the model file {folder / path}: {error.strerror}") from error
    members, wanted = _run((folder / path).resolve(), source), name.rpartition(":")[2]
    named = members.get(wanted)
    if isinstance(named, Model):
        return {"exact": named}
    if isinstance(named, Mapping) and named and all(isinstance(m, Model) for m in named.values()):
        return named
    models = [key for key, member in members.items() if isinstance(member, Model)]
    raise InputError(f"{path} defines no Model called '{wanted}'. {suggestion(wanted, models)}")


def choose_form(forms: Mapping[str, Model], form: str | None) -> tuple[str, Model]:
    """Returns the name and the model of the chosen form, which by default is the first."""
    if form is None:
        return next(iter(forms.items()))
    if form not in forms:
        raise InputError(f"form: unknown form '{form}'. Choose from: {', '.join(forms)}.")
    return form, forms[form]


def _run(path: Path, source: bytes) -> dict[str, object]:
    """Runs a user's file as a module, and returns what it defines."""
    module = types.ModuleType(f"_fuzzinv_model_{hashlib.sha256(source).hexdigest()[:16]}")
    module.__file__ = str(path)
    # Registered only while it runs: afterwards its functions pickle by value, and so reach workers.
    sys.modules[module.__name__] = module
    sys.path.insert(0, str(path.parent))
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except Exception as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        line = f", line {frames[-1].lineno}" if frames else ""
        raise InputError(f"{path.name}{line}: {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(str(path.parent))
        del sys.modules[module.__name__]
    return vars(module)
