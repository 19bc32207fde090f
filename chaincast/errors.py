"""The two ways a command can fail, and the wording that they share."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The user's input is wrong (exit status 2). The message says what, where, and what to do."""


class RunError(RuntimeError):
    """The input was fine but the run could not be done (exit status 1)."""


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the known names nearest to `word`. Empty if none is near."""
    by_case = {name.casefold(): name for name in known}
    folded = word.casefold()
    near = get_close_matches(folded, by_case, n=3) or [name for name in by_case if folded and folded in name][:3]
    return " Did you mean " + " or ".join(f'"{by_case[name]}"' for name in near) + "?" if near else ""
