"""A result as Matplotlib figures, with a file for each kind of plot."""
