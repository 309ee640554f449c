import subprocess
import sys
import tomllib

import pytest

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.readers.encoding import read_text
from fuzzinv_jax.readers.options import TableOptions

SWEEP = 'model = "eoq"\n# coût, in €\nname = "Müsli"\n'


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_a_sweep_file_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    path = tmp_path / "sweep.toml"
    path.write_bytes(SWEEP.replace("\n", newline).encode(encoding))
    assert read_text(path) == SWEEP


def test_no_break_spaces_survive_only_in_quotes(tmp_path):
    path = tmp_path / "sweep.toml"
    path.write_bytes('name\xa0=\xa0"a\xa0b"\n'.encode())
    assert tomllib.loads(read_text(path)) == {"name": "a\xa0b"}


def test_a_stray_byte_does_not_garble_the_rest(tmp_path):
    path = tmp_path / "sweep.toml"
    path.write_bytes(SWEEP.encode() + b"# caf\xe9\n")
    with pytest.raises(InputError, match=r"sweep.toml line 4 .* not valid utf-8"):
        read_text(path)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.toml does not exist"):
        read_text(tmp_path / "absent.toml")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)


@pytest.mark.parametrize(
    "option", [{"decimal": ";"}, {"delimiter": "tab"}, {"header_line": 0}, {"encoding": "ansi?!x"}]
)
def test_a_bad_option_is_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        TableOptions(**option)


def test_imports_stay_light():
    code = (
        "import sys, fuzzinv_jax.readers.encoding, fuzzinv_jax.readers.options\n"
        "print('pyarrow' in sys.modules)\n"
        "import fuzzinv_jax.readers.load\n"
        "print({'jax', 'pandas', 'python_calamine'} & set(sys.modules))"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert run.stdout.split() == ["False", "set()"]
