"""What to say of a formula that was written as a paper, a spreadsheet or LaTeX would have it.

A hint offers only what means the same as the text. Where that is unknown, it offers nothing.
"""

import re
from collections.abc import Collection

SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
SIGN_HINTS = {
    "=": "Write == to compare",
    ".": "Formulas have no attributes",
    "%": "Write a percentage as a share, and note that there is no remainder",
    ",": "Write decimals with a point",
    "√": "Write sqrt(...)",
    "∫": "Write integral(expression, variable, from, to)",
    "∑": "Write sum(x) over the items, or sum(x, index, from, to)",
    "∞": "Write inf, as a limit of an integral",
    "|": "Write abs(...)",
    **dict.fromkeys("[]{}", "Group with round brackets, ( and )"),
    **dict.fromkeys(SUPERSCRIPTS, "Write a power with ^"),
}
_OTHER_NAMES = {
    **{"ln": "log", "arctan": "atan", "if": "ifelse", "ceiling": "ceil"},
    **{"minimum": "min", "maximum": "max", "integrate": "integral"},
    **{"normsdist": "normcdf", "normsinv": "norminv"},
    **{"gammaln": "lgamma", "loggamma": "lgamma", "derivative": "diff"},
}
# In double quotes, TOML has already made the start of \\frac, \\beta and so on a control character.
_LATEX = re.compile(r"\\|[\^_]\{|^\s*\$|[\f\b][a-z]|\t(heta|imes)|\r(ho|ight)")
LATEX_ADVICE = (
    "this is LaTeX, and a formula is plain arithmetic. For \\frac{a}{b} write (a)/(b), for "
    "\\sqrt{x} sqrt(x), for e^{x} exp(x), and for \\theta theta"
)
_MOST_FACTORS = 6


def is_latex(text: str) -> bool:
    return bool(_LATEX.search(text))


def same_function(name: str, functions: Collection[str]) -> str | None:
    """Returns the function that a name is another spelling of, with case or order aside."""
    name = _OTHER_NAMES.get(name.lower(), name.lower())
    spelt = [known for known in functions if sorted(known.lower()) == sorted(name)]
    return name if name in functions else spelt[0] if len(spelt) == 1 else None


def function_hint(name: str, functions: Collection[str]) -> str:
    """Returns advice for a call of a name that is none of the `functions`."""
    if name.lower() in ("pow", "power"):
        return "Write a power with ^."
    if same := same_function(name, functions):
        return (
            "The natural logarithm is log." if name.lower() == "ln" else f"Did you mean '{same}'?"
        )
    return f"For a product, write {name}*(...). The functions are: {', '.join(sorted(functions))}."


def percent_hint(text: str, where: str) -> str | None:
    """Returns advice if the text is a number with a percent sign, and otherwise None."""
    match = re.fullmatch(r"\s*([-+]?[0-9]+(?:\.[0-9]+)?)\s*%\s*", text.replace("−", "-"))
    if match and re.search(r"\.percent\b", where):
        return f"These are percentages already, so write {match[1]}, with no quotes and no sign %"
    return match and f"Write it as the share {float(match[1]) / 100:.12g}"


def factors_of(name: str, known: Collection[str]) -> list[str] | None:
    """Returns the fewest known names that make up a name, such as h and Q for hQ."""
    ways: dict[int, list[str]] = {0: []}
    for end in range(1, len(name) + 1):
        splits = [[*way, name[at:end]] for at, way in ways.items() if name[at:end] in known]
        if splits:
            ways[end] = min(splits, key=len)
    way = ways.get(len(name))
    return way if way and 1 < len(way) <= _MOST_FACTORS else None


def name_hint(name: str, known: Collection[str]) -> str | None:
    """Returns advice for a name that has no value, or None if there is none to give."""
    if factors := factors_of(name, {*known, "e", "pi"} - {name} if name[1:] else ()):
        if "e" in known or "e" not in factors:
            return f"For a product, write {'*'.join(factors)}."
        if factors[-1] == "e" and "e" not in factors[:-1]:
            return f"For a product with e^(x), write {'*'.join(factors[:-1])}*exp(x)."
    return "For e^(x), write exp(x)." if name == "e" else None
