"""A JAX batch sensitivity engine for fuzzy inventory models."""
