"""The delimiter and header of a text table, from its first lines."""

import csv
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass

from fuzzinv_jax.tables.headers import Headers, Rank, skipped_note

_DELIMITERS = ",;\t|"
# A table of one column is split on a character that it lacks, so that `1,5` stays whole.
_NO_DELIMITER = "\x1f"


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    padded: bool  # spaces after a delimiter belong to it
    header: list[str]
    header_line: int
    lines_before_data: int
    usual_width: int  # more than the header's where rows end with a delimiter
    rank: Rank
    notes: list[str]


def find_dialect(lines: list[str], name: str, given: str | None, headers: Headers) -> Dialect:
    """The dialect whose header is most like one: data is full of commas that part nothing."""
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', lines[0], re.IGNORECASE)):
        given, lines = given or declared[1], ["\n", *lines[1:]]
    trials = (_attempt(lines, name, delimiter, headers) for delimiter in given or _DELIMITERS)
    best = max(filter(None, trials), key=lambda d: (d.rank, len(d.header)), default=None)
    if best is None:
        raise headers.missing(name)
    if given:
        return best
    if not best.rank[0]:
        aligned = _attempt(lines, name, " ", headers)
        if (
            aligned
            and aligned.rank[0]
            and aligned.usual_width == len(aligned.header)
            and set(_DELIMITERS).isdisjoint("".join(aligned.header))
        ):
            return aligned
    if len(best.header) > 1:
        return best
    return _attempt(lines, name, _NO_DELIMITER, headers) or best


def _attempt(lines: list[str], name: str, delimiter: str, headers: Headers) -> Dialect | None:
    if delimiter == " ":
        lines = [line.strip() + "\n" for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, ends = [], [0]
    with suppress(csv.Error):  # reported with its line when the rows are read in earnest
        for row in reader:
            rows.append((ends[-1] + 1, row))
            ends.append(reader.line_num)
    position = headers.find(rows)
    if position is None:
        return None
    line, header = rows[position]
    widths = Counter(len(row) for _, row in rows[position + 1 :] if row)
    written = lines[line - 1].rstrip()
    return Dialect(
        delimiter=delimiter,
        padded=delimiter == " " or 0 < written.count(delimiter) == written.count(delimiter + " "),
        header=header,
        header_line=line,
        lines_before_data=ends[position + 1],
        usual_width=widths.most_common(1)[0][0] if widths else len(header),
        rank=headers.rank(header),
        notes=skipped_note(name, rows[:position], line),
    )
