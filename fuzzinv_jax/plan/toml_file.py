"""Reads a sweep file's TOML, and says what a line that is not TOML was meant to be."""

import re
import tomllib
from pathlib import Path

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.formulas.hints import LATEX_ADVICE
from fuzzinv_jax.readers.encoding import read_text
from fuzzinv_jax.readers.notation import split_vertices

PATH_ADVICE = (
    "In double quotes a backslash starts an escape, so write a Windows path in single quotes, "
    "or with /"
)
_PATH = r"""(\b(table|items|model)\s*=\s*"[^"]*|"[A-Za-z]:)\\"""
_GENERAL = (
    "Check that brackets and quotes close, that text and arithmetic are in straight quotes "
    '("30/365"), and that decimals have a point'
)


def read_toml(path: Path) -> dict[str, object]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        lines = text.split("\n")
        advice = _advice(lines[int(place[1]) - 1] if place else lines[-1])
        raise InputError(f"{path}: this is not valid TOML: {error}. {advice}.") from error


def _advice(line: str) -> str:
    if re.search(_PATH, line):
        return PATH_ADVICE
    if re.search(r'"[^"]*\\', line):
        return (
            "In double quotes a backslash starts an escape, so put a symbol in single quotes. "
            f"If it is a formula, {LATEX_ADVICE}"
        )
    bare = re.sub(r"\"[^\"]*\"|'[^']*'", '""', line).partition("#")[0]
    if numbers := re.search(r"[=\[,]\s*\(([-+\d.\s]+(?:[,;][-+\d.\s]+)+)\)", bare):
        vertices = (vertex.strip() for vertex in split_vertices(numbers[1]))
        if not ("," in numbers[1] and ";" in numbers[1]):
            return f"Write vertices in square brackets: [{', '.join(vertices)}]"
    if percent := re.search(r"([-+]?\d+(?:\.\d+)?)\s*%", bare):
        if re.search(r"\bpercent\s*=", bare):
            return f"These are percentages already, so write {percent[1]}, with no sign %"
        if re.fullmatch(rf"[^=]*=\s*{re.escape(percent[0])}\s*", bare):
            return f"Write {percent[0]} as the share {float(percent[1]) / 100:.12g}"
    return _GENERAL


def check_escapes(path: str, where: str) -> None:
    """Refuses a path in which TOML took \\t or \\n for a control character."""
    if re.search(r"[\b\t\n\f\r]", path):
        raise InputError(f"{where}: there is no file {path!r}. {PATH_ADVICE}.")
