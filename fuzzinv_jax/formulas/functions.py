"""The table of the functions that formulas may call. JAX is loaded only when one is applied."""

import pkgutil
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import TYPE_CHECKING, NamedTuple, cast

if TYPE_CHECKING:
    import jax
    from jax.typing import ArrayLike


class Function(NamedTuple):
    """A function of the language, and how many arguments it takes."""

    form: str | None  # as `module:name`; None for a construct, which `evaluation.py` works out
    arguments: int = 1
    most_arguments: int | None = None  # if it may take more
    by_pairs: bool = False  # the form takes two values, and is applied from left to right

    def apply(self, values: "Sequence[ArrayLike]") -> "jax.Array":
        """Returns the function's value for these arguments."""
        assert self.form is not None
        form: Callable[..., jax.Array] = pkgutil.resolve_name(self.form)
        return cast("jax.Array", reduce(form, values)) if self.by_pairs else form(*values)


_SPECIAL = "fuzzinv_jax.models.calculus.special"
_POISSON = "fuzzinv_jax.models.calculus.poisson"
FUNCTIONS: Mapping[str, Function] = {
    "exp": Function("jax.numpy:exp"),
    "log": Function("jax.numpy:log"),
    "log1p": Function("jax.numpy:log1p"),
    "expm1": Function("jax.numpy:expm1"),
    "log10": Function("jax.numpy:log10"),
    "log2": Function("jax.numpy:log2"),
    "sqrt": Function("jax.numpy:sqrt"),
    "abs": Function("jax.numpy:abs"),
    "floor": Function("jax.numpy:floor"),
    "ceil": Function("jax.numpy:ceil"),
    "sin": Function("jax.numpy:sin"),
    "cos": Function("jax.numpy:cos"),
    "tan": Function("jax.numpy:tan"),
    "atan": Function("jax.numpy:atan"),
    "sinh": Function("jax.numpy:sinh"),
    "cosh": Function("jax.numpy:cosh"),
    "tanh": Function("jax.numpy:tanh"),
    "min": Function("jax.numpy:minimum", most_arguments=99, by_pairs=True),
    "max": Function("jax.numpy:maximum", most_arguments=99, by_pairs=True),
    "ifelse": Function("jax.numpy:where", arguments=3),
    "erf": Function("jax.lax:erf"),
    "gamma": Function(f"{_SPECIAL}:gamma"),
    "lgamma": Function(f"{_SPECIAL}:log_gamma"),
    "normpdf": Function(f"{_SPECIAL}:normal_density"),
    "normcdf": Function(f"{_SPECIAL}:normal_distribution"),
    "norminv": Function(f"{_SPECIAL}:normal_quantile"),
    "normloss": Function(f"{_SPECIAL}:normal_loss"),
    "poissonpmf": Function(f"{_POISSON}:probability", arguments=2),
    "poissoncdf": Function(f"{_POISSON}:distribution", arguments=2),
    "poissonloss": Function(f"{_POISSON}:loss", arguments=2),
    "area": Function(None),
    "stock": Function(None),
    "diff": Function(None, arguments=2),
    "sum": Function(None, most_arguments=4),
    "integral": Function(None, arguments=4),
}
# Their first argument is a count.
POISSON = tuple(name for name, entry in FUNCTIONS.items() if str(entry.form).startswith(_POISSON))
