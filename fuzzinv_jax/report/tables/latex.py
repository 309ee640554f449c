"""Tables as LaTeX that pdflatex compiles with no package but booktabs."""

import re
import unicodedata
from collections.abc import Sequence
from typing import IO

from fuzzinv_jax.report.layout import Layout
from fuzzinv_jax.report.tables.contents import for_reading
from fuzzinv_jax.report.tables.sheet import Column, Sheet, folded, one_line

# What fits a page of the article class, in characters and lines of \footnotesize.
_WIDTH, _LINES = 85, 50

_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho "
    "varsigma sigma tau upsilon varphi chi psi omega"
)
_CAPITALS = (
    "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P Sigma Sigma T Upsilon Phi X Psi Omega"
)
_MATH = {
    chr(ord(first) + i): name
    for first, names in (("α", _GREEK), ("Α", _CAPITALS))
    for i, name in enumerate(names.split())
} | {"≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx", "∞": "infty", "−": "-", "*": "ast"}
_SIGNS = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"${name}$" if len(name) == 1 else f"$\\{name}$" for sign, name in _MATH.items()},
    # The usual font encoding has other glyphs in these places.
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "[": "{[}",  # or the line before would take it for an option
    **{sign: sign for sign in "ßæÆœŒøØłŁı£€¥°±×÷·§©®¹²³¼½¾–—‘’“”"},
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)


def escaped(text: str) -> str:
    """A character that LaTeX has no glyph for is shown by its code point."""
    parts: list[str] = []
    for character in one_line(text):
        plain = unicodedata.normalize("NFKD", character)
        for sign in character if character in _SIGNS else plain:
            if sign in _ACCENTS and parts:
                parts[-1] = f"\\{_ACCENTS[sign]}{{{parts[-1]}}}"
            else:
                other = sign if sign.isascii() else f"{{[}}U+{ord(sign):04X}]"
                parts.append(_SIGNS.get(sign, other))
    return re.sub(r"-(?=-)", "-{}", "".join(parts))


def _cells(column: Column) -> list[str]:
    cells = map(escaped, column.cells)
    return [re.sub(r"^-", "$-$", cell) if column.numeric else cell for cell in cells]


def _tabulars(panel: list[Column]) -> list[str]:
    def line(cells: Sequence[str]) -> str:
        return " & ".join(cells) + r" \\"

    body = [line(row) for row in zip(*map(_cells, panel), strict=True)]
    alignment = "".join("r" if column.numeric else "l" for column in panel)
    head = [
        rf"\noindent{{\footnotesize\begin{{tabular}}{{@{{}}{alignment}@{{}}}}",
        r"\toprule",
        line([escaped(column.heading) for column in panel]),
        r"\midrule",
    ]
    foot = [r"\bottomrule", r"\end{tabular}}\par\medskip"]
    starts = range(0, len(body) or 1, _LINES)
    return ["\n".join([*head, *body[start : start + _LINES], *foot]) for start in starts]


def latex(sheets: Sequence[Sheet]) -> str:
    blocks = [r"% Needs \usepackage{booktabs}"]
    for sheet in sheets:
        if sheet.title:
            blocks.append(rf"\noindent\textbf{{{escaped(sheet.title)}}}\par\nopagebreak\smallskip")
        for panel in folded(sheet, _WIDTH, gap=3):
            blocks += _tabulars(panel)
        blocks += map(escaped, sheet.notes)
    return "\n\n".join(blocks)


def write(layout: Layout, file: IO[bytes]) -> None:
    file.write(f"{latex(for_reading(layout))}\n".encode())
