"""Turns a JAX function of one row into fast code for many rows.

Knows nothing of optimisation, inventory or sweeps.
"""
