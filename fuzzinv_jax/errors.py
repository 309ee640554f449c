"""The two ways a call can fail, and help with wording them."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the cause and the fix; the command line exits 2."""


class RunError(RuntimeError):
    """A failure while running, such as a full disk. The command line exits 1."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the closest known name, or else lists the first few."""
    names = list(known)
    by_lower_case = {candidate.lower(): candidate for candidate in names}
    close = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    if close:
        return f"Did you mean '{by_lower_case[close[0]]}'?"
    if not names:
        return "There are none to choose from."
    return f"Choose from: {', '.join(names[:24])}{', ...' if len(names) > 24 else ''}."
