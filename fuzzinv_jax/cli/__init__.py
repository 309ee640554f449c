"""The command line. Heavy modules are imported inside each command, so `--help` is quick."""

from fuzzinv_jax.cli.commands import main

__all__ = ["main"]
