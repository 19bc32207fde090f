"""The mistakes in a scenario, gathered so that they are all reported at once."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from chaincast.errors import InputError, did_you_mean
from chaincast.scenario.tree import Origin, Place, Table, origin_of

MOST_SHOWN = 50


def dotted(place: Place) -> str:
    return ".".join(str(key) for key in place)


class Problems:
    def __init__(self, where: str, tree: Table) -> None:
        self.where, self.tree = where, tree
        self._found: dict[str, int] = {}  # message: line
        self._unsound: set[Place] = set()

    def __bool__(self) -> bool:
        return bool(self._found)

    def add_at(self, origin: Origin | None, message: str) -> None:
        message = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", message)  # a key may hold a terminal's escape codes
        if isinstance(origin, int):
            self._found[f"{self.where}:{origin}: {message}"] = origin
        else:
            self._found[f"{origin or self.where}: {message}"] = 0

    def add(self, place: Place, message: str) -> None:
        """Report a mistake, unless it only follows from a value that has been refused already."""
        if place not in self._unsound:
            self.refuse(place, message, follows=False)

    def refuse(self, place: Place, message: str, *, follows: bool = True) -> None:
        """Report a value that cannot be used. What holds it is then incomplete, and gets no further complaint."""
        origin = origin_of(self.tree, place)
        located = origin or not place or str(place[0]) in message.partition(" ")[0]
        self.add_at(origin, message if located else f"{dotted(place)}: {message}")
        if follows:
            self._unsound.update(place[:length] for length in range(1, len(place) + 1))

    def unknown(self, place: Place, message: str, word: str, known: Collection[str]) -> None:
        """Report a name that is not among the known ones."""
        self.add(place, message + self.suggest(word, known))

    def suggest(self, word: str, known: Collection[str]) -> str:
        if len(self._found) >= MOST_SHOWN:  # searching is slow, and this one will not be shown
            return ""
        listed = f" Known: {', '.join(known)}." if 0 < len(known) <= 30 else ""
        return did_you_mean(word[:100], known) or listed

    def sound(self, place: Place) -> bool:
        """Whether nothing at or under the place has been refused."""
        return place not in self._unsound

    @contextmanager
    def at(self, place: Place) -> Iterator[None]:
        """Report another reader's InputError as a mistake at the place, and go on."""
        try:
            yield
        except InputError as error:
            self.refuse(place, str(error))

    def raise_any(self) -> None:
        if self._found:
            shown = sorted(list(self._found)[:MOST_SHOWN], key=self._found.__getitem__)
            more = [f"... and {len(self._found) - MOST_SHOWN:,} more."] if len(self._found) > MOST_SHOWN else []
            raise InputError("\n".join(shown + more))
