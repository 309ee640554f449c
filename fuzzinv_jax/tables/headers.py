"""Finds the header row, and decides which of a model's names each header stands for."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

from fuzzinv_jax.errors import InputError, suggestion
from fuzzinv_jax.fuzzy.shape import MAX_VERTICES
from fuzzinv_jax.tables.notation import is_number, without_currency
from fuzzinv_jax.tables.options import TableOptions, add
from fuzzinv_jax.tables.source import Source

PRINTED = "printed_"

_GAP = r"[\s_.\-–]"
_VERTEX = re.compile(rf"(.+?)({_GAP}*)[vV]{_GAP}?(\d+)")
_PRINTED = re.compile(rf"(?i:printed)(?:{_GAP}+|(?=[A-Z]))(.+)")
_BRACKETED = re.compile(r"(.+?)\s*[(\[](.*)[)\]]")
_TOTALS = {"total", "totals", "grand total", "sum", "summe", "gesamt", "totale", "totaal"}
_SHORT = 2  # any word is a letter or two away from a name this short


def trim(header: str) -> str:
    """A header without what cannot be seen."""
    return " ".join(re.sub("[\ufeff\u200b\u200e\u200f]", "", header).split())


def fold(header: str) -> str:
    """What is left when case, spacing and the way an accent is encoded do not count."""
    return re.sub(_GAP, "", unicodedata.normalize("NFKC", trim(header)).casefold())


def means_total(label: str) -> bool:
    return label.strip().lower().rstrip(":") in _TOTALS


class Names:
    """The parameters and result columns of one model."""

    def __init__(self, parameters: Collection[str], reserved: Collection[str]) -> None:
        self.parameters = list(parameters)
        self._all = dict.fromkeys([*parameters, *reserved])
        self._folded: dict[str, list[str]] = {}
        for name in self._all:
            self._folded.setdefault(fold(name), []).append(name)

    def meanings(self, header: str) -> list[str]:
        """The names, vertex columns included, that `header` spells. An exact match wins."""
        header = _undecorated(header)
        if header in self._all:
            return [header]
        vertex = _VERTEX.fullmatch(header)
        if vertex and 1 <= int(vertex[3]) <= MAX_VERTICES:
            base, gap, suffix = vertex[1], vertex[2], f"_v{int(vertex[3])}"
            if base in self._all and gap:
                return [base + suffix]
            if (gap or len(base) > _SHORT) and fold(header) not in self._folded:
                return [name + suffix for name in self._folded.get(fold(base), [])]
        return self._folded.get(fold(header), [])

    def parameter_of(self, name: str) -> str | None:
        """The parameter that a canonical name, perhaps a vertex's, belongs to."""
        bases = (name, re.sub(rf"_v[1-{MAX_VERTICES}]$", "", name))
        return next((base for base in bases if base in self.parameters), None)

    def printed(self, header: str) -> list[str]:
        """The `printed_X` names that `header` spells; X stays as written if it is unknown."""
        match = _PRINTED.fullmatch(header)
        return [PRINTED + name for name in self.meanings(match[1]) or [match[1]]] if match else []

    def misspelt(self, header: str) -> str | None:
        """The parameter that `header` is a slip of the hand, or a unit, away from."""
        stem = re.split(r"\s*[(\[/%*:,]|[\s_](?:per|in|pct|percent)\b", header)[0]
        if stem != header:
            for name in self.meanings(stem):
                if self.parameter_of(name) and (len(stem) > _SHORT or name == stem):
                    return name
        vertex = _VERTEX.fullmatch(stem)
        suffix = ""
        if vertex and vertex[2]:
            stem, suffix = vertex[1], f"_v{min(max(int(vertex[3]), 1), MAX_VERTICES)}"
            if stem in self.parameters:
                return stem + suffix
        scores = {name: _likeness(fold(stem), fold(name)) for name in self.parameters}
        best = max(scores, key=scores.__getitem__, default=None)
        return best + suffix if best and scores[best] >= 0.84 else None

    def within(self, header: str) -> list[str]:
        """Parameters whose every word is in `header`, as `price` is in `Unit price`."""
        words = _words(header)
        return [name for name in self.parameters if _is_wordy(name) and _words(name) <= words]

    def around(self, header: str) -> list[str]:
        """Parameters that hold every word of `header`, as `holding_cost` holds `Holding`."""
        words = _words(header)
        return [name for name in self.parameters if _is_wordy(header) and words <= _words(name)]


def _undecorated(header: str) -> str:
    """`Price ($)` is `Price`. Any other unit might change what the numbers mean."""
    header = header.removeprefix("#").strip()  # NumPy comments its header out
    match = _BRACKETED.fullmatch(header)
    return match[1] if match and not without_currency(match[2].strip()) else header


def _words(text: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", text).casefold()))


def _is_wordy(text: str) -> bool:
    return any(len(word) > _SHORT for word in _words(text))


def _likeness(header: str, name: str) -> float:
    if min(len(header), len(name)) <= _SHORT + 1:
        return 0.0
    ratio = difflib.SequenceMatcher(None, header, name).ratio()
    # In a short word one wrong or swapped letter costs too much of the ratio.
    if len(header) == len(name) and header[0] == name[0]:
        wrong = sum(a != b for a, b in zip(header, name, strict=True))
        if wrong == 1 or (wrong == 2 and sorted(header) == sorted(name)):
            return max(ratio, 0.84)
    return ratio


Rank = tuple[int, bool, int]


@dataclass(frozen=True)
class Role:
    index: int
    header: str
    name: str
    is_parameter: bool = False
    is_vertex: bool = False
    is_unknown: bool = False  # a label for want of any other meaning


class Headers:
    """Reads headers in the light of a model's names and the user's options."""

    def __init__(self, names: Names, options: TableOptions) -> None:
        self._names, self._options = names, options
        self._mentioned = {fold(header) for header in (*options.labels, *options.rename)}

    def is_known(self, cell: str) -> bool:
        cell = trim(cell)
        if printed := self._names.printed(cell):
            # `Printed on Monday` is a title.
            target = printed[0].removeprefix(PRINTED)
            return " " not in cell or bool(self._names.meanings(target))
        return fold(cell) in self._mentioned or bool(self._names.meanings(cell))

    def rank(self, row: Sequence[str]) -> Rank:
        """Greater for a row that is more like a header: known names, no numbers, many words."""
        cells = [cell for cell in row if cell.strip()]
        words = [cell for cell in cells if not is_number(cell)]
        return sum(map(self.is_known, words)), len(cells) == len(words) > 1, len(words)

    def find(self, rows: Sequence[tuple[int, Sequence[str]]]) -> int | None:
        """The header's position among the first rows, each given with its line number."""
        filled = [i for i, (_, row) in enumerate(rows) if "".join(row).strip()]
        if self._options.header_line is not None:
            return next((i for i in filled if rows[i][0] == self._options.header_line), None)
        return max(filled, key=lambda i: self.rank(rows[i][1]), default=None)

    def missing(self, name: str) -> InputError:
        """The error for a file in which `find` found nothing."""
        if self._options.header_line is None:
            return InputError(f"{name} is empty. It needs a header and at least one row.")
        return InputError(
            f"{name} has no header on line {self._options.header_line}. Correct header_line."
        )

    def roles(self, source: Source, numeric: Callable[[int], bool]) -> tuple[list[Role], list[str]]:
        """A role for each column that has a header, and notes for the user."""
        headers = [trim(header) for header in source.headers]
        where = source.header_place
        forced = {
            i for key in self._options.labels for i in _columns(key, "labels", headers, where)
        }
        renamed = {
            i: target
            for key, target in self._options.rename.items()
            for i in _columns(key, "rename", headers, where)
        }
        roles = []
        for index, header in enumerate(headers):
            if index in forced and index in renamed:
                raise InputError(f"{where}: '{header}' is under both labels and rename. Keep one.")
            if not header:
                continue
            role = None if index in forced else self._role(index, header, renamed.get(index), where)
            roles.append(role or Role(index, header, header, is_unknown=index not in forced))
        _refuse_duplicates(roles, where)
        given = {self._names.parameter_of(role.name) for role in roles if role.is_parameter}
        unused = [role for role in roles if role.is_unknown and numeric(role.index)]
        notes = [note for role in unused if (note := self._doubt(role, given, where))]
        if not given and not any(role.name.startswith(PRINTED) for role in roles):
            raise InputError(
                f"{where}: no column is a parameter. The headers read are "
                f"{', '.join(repr(role.header[:40]) for role in roles[:12]) or 'blank'}; "
                f"the parameters are {', '.join(self._names.parameters)}. Change a header, or "
                + add('rename = { "HEADER" = "PARAMETER" }, header_line or delimiter')
                + "."
            )
        return roles, notes

    def _role(self, index: int, header: str, target: str | None, where: str) -> Role | None:
        names, spelling = self._names, header if target is None else target
        meanings = names.meanings(spelling)
        printed = [] if meanings else names.printed(spelling)
        wanted = printed or (meanings if any(map(names.parameter_of, meanings)) else [])
        if len(wanted) > 1:
            raise InputError(
                f"{where}: the header '{header}' could be {' or '.join(map(repr, wanted))}. "
                f"Write it exactly, or {add(_rename(header, wanted[0]))}."
            )
        if printed:
            return Role(index, header, printed[0])
        if wanted:
            return Role(index, header, wanted[0], True, wanted[0] not in names.parameters)
        if target is not None:
            raise InputError(
                f"{where}: rename turns '{header}' into '{target}', which is not a parameter. "
                + suggestion(target, names.parameters)
            )
        return Role(index, header, header) if meanings else None

    def _doubt(self, role: Role, given: set[str | None], where: str) -> str | None:
        """Refuse a near miss, which would leave a parameter at its default; note a far one."""
        header = role.header
        within = self._names.within(header)
        near = self._names.misspelt(header)
        if near is None and not given.intersection(within):
            near = max(within, key=len, default=None)
        if near:
            keep = f'labels = ["{header}"]'
            raise InputError(
                f"{where}: the header '{header}' (column {role.index + 1}) is close to the "
                f"parameter '{near}'. To read its numbers, as they stand, as that parameter, "
                f"correct the header or {add(_rename(header, near))}. "
                f"To pass it through, add {keep}."
            )
        if far := [name for name in self._names.around(header) if name not in given]:
            return (
                f"{where}: '{header}' passes through as a label. If it is a parameter, "
                f"{add(_rename(header, far[0]))}."
            )
        return None


def skipped_note(name: str, above: Sequence[tuple[int, Sequence[str]]], line: int) -> list[str]:
    """Tell the user when something above the header was left out."""
    if not any("".join(row).strip() for _, row in above):
        return []
    return [f"{name}: the header is on line {line}, and the text above it was skipped."]


def _rename(header: str, name: str) -> str:
    return f'rename = {{ "{header}" = "{name}" }}'


def _columns(key: str, option: str, headers: list[str], where: str) -> list[int]:
    exact = [i for i, header in enumerate(headers) if header == trim(key)]
    found = exact or [i for i, header in enumerate(headers) if fold(header) == fold(key)]
    if not found:
        raise InputError(
            f"{where}: {option} names '{key}', which is not a header. "
            + suggestion(key, filter(None, headers))
        )
    return found


def _refuse_duplicates(roles: list[Role], where: str) -> None:
    seen: dict[str, Role] = {}
    for role in roles:
        first = seen.setdefault(role.name, role)
        if first is not role:
            raise InputError(
                f"{where}: columns {first.index + 1} ('{first.header}') and {role.index + 1} "
                f"('{role.header}') are both '{role.name}'. Remove one, or change its header."
            )
