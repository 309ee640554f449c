"""Turns plain JAX code for one case into fast code for a block of rows.

Knows nothing of optimisation, inventory or sweeps.
"""
