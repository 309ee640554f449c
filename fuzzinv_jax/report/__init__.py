"""A result as a table, as figures and as a page."""
