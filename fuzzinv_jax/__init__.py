"""A JAX batch sensitivity engine for fuzzy inventory models.

The names in `__all__`, which `__init__.pyi` lists, are the public interface, and nothing else is.
Each is imported when it is first used, so that importing the package is quick and loads no JAX.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
