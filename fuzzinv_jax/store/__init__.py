"""The result folder: its parts, manifest and lock. Needs no JAX."""
