"""The integral over the membership levels, split and checked as a model's own integrals are."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.fuzzy.propagate import Integrate
from fuzzinv_jax.kernel.columns import Tree
from fuzzinv_jax.models.calculus.integration import quadrature
from fuzzinv_jax.models.calculus.integration.integrand import Integrand
from fuzzinv_jax.models.calculus.integration.quadrature import REFINEMENTS, Rule

# Shares of a rule's nodes. Along straight sides a cost is nearly a polynomial, so few are enough.
_STRAIGHT, _CURVED = 0.6, 1.4
_MAX_SPLITS = 48  # they are sorted without branches, so the code grows with their square


def over_levels(rule: Rule, model_integrates: bool) -> Integrate:
    """Two adaptive rules would multiply their nodes, so a model's own integrals take that one."""
    is_models_own = rule.decades or (rule.bisections and model_integrates)
    return partial(_integral, REFINEMENTS[1][rule.checks] if is_models_own else rule)


def _integral(
    rule: Rule, function: Callable[[jax.Array], Tree], start: float, end: float, curved: bool
) -> Tree:
    integrand = Integrand(function)
    if (splits := len(integrand.breaks) + len(integrand.curves)) > _MAX_SPLITS:
        raise InputError(
            f"the integral over alpha would be split at {splits} switches that read a fuzzy "
            f'parameter, and the limit is {_MAX_SPLITS}. Use fewer items, or alpha = "vertices".'
        )
    share = 1 if rule.bisections else _CURVED if curved else _STRAIGHT
    with quadrature.fineness(rule._replace(nodes=round(share * rule.nodes))):
        nodes = quadrature.nodes(
            quadrature.divided(start, end, [integrand]), curved, both_ends=True
        )
        values = nodes.at(integrand)

    def total(leaf: jax.Array) -> jax.Array:
        return nodes.total(leaf) if jnp.ndim(leaf) == 1 else jax.vmap(total, 1)(leaf)

    return jax.tree.map(total, values)
