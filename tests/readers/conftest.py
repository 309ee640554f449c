import pytest

from fuzzinv_jax.readers.load import load_table
from fuzzinv_jax.readers.options import TableOptions

PARAMETERS = ("holding_cost", "ordering_cost", "decay_rate", "price", "space", "lot_size")
RESERVED = ("cost", "status", "cycle_time", "order_quantity")


@pytest.fixture
def load(tmp_path):
    """Load text or bytes as `skus.csv`, or else a path or a DataFrame as it is."""

    def load(source, parameters=PARAMETERS, reserved=RESERVED, **options):
        if isinstance(source, str | bytes):
            data, source = source, tmp_path / "skus.csv"
            source.write_bytes(data.encode() if isinstance(data, str) else data)
        return load_table(source, parameters, TableOptions(**options), reserved=reserved)

    return load


@pytest.fixture
def content():
    """A table's columns as lists: None for a missing number, a list for a fuzzy one."""

    def cell(vertices):
        if vertices[0] != vertices[0]:
            return None
        return vertices[0] if len(vertices) == 1 else vertices

    def content(table):
        cells = table.take(range(table.rows))
        values = {name: list(map(cell, array.T.tolist())) for name, array in cells.values.items()}
        return values | {name: array.to_pylist() for name, array in cells.labels.items()}

    return content
