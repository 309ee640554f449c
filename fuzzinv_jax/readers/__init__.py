"""Users' tables, read as they were saved. Knows parameter names, but nothing of models or JAX."""
