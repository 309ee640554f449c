"""A result as a table, with a file for each format."""
