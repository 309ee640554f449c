"""Turns a JAX function of one case into fast code for many rows.

Knows nothing of optimisation, inventory or sweeps.
"""
