"""Integrals and stock equations that models are written with, in plain JAX."""
