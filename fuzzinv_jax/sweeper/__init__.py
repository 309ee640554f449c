"""The sweep file, its rows, and running them into a Parquet folder. Knows no model by name."""
