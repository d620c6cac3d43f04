"""Matches an allow-list: the values and the paths that are never redacted."""

import re
from bisect import bisect_right
from collections.abc import Iterable
from typing import Any

from pdp.redaction.known_names import KnownNames
from pdp.redaction.model import Hit

_END = None
# A phone's or a card's number, or an IBAN.
_NUMBER = re.compile(r"[+(]*\d[\d ().+/-]{5,}|[A-Za-z]{2}\d\d[A-Za-z\d ]{11,40}")


class Paths(tuple[dict[str | None, Any], ...]):
    """What is left of the allowed paths below some value, as nodes of a trie."""

    __slots__ = ()

    @classmethod
    def of(cls, paths: Iterable[str]) -> "Paths":
        root: dict[str | None, Any] = {}
        for path in paths:
            node = root
            for step in path.split("."):
                node = node.setdefault(step, {})
            node[_END] = {}
        return cls([root] if root else [])

    def below(self, key: str) -> "Paths":
        """The paths below this key or index. `EVERYTHING` if one of them ends there."""
        if self is EVERYTHING:
            return self
        nodes = list(self)
        for step in key.split("."):
            nodes = [node[step] for node in nodes if step in node and step != "*"]
        nodes += [node["*"] for node in self if "*" in node]
        return EVERYTHING if any(_END in node for node in nodes) else Paths(nodes)

    def __hash__(self) -> int:
        return hash(tuple(map(id, self)))


NO_PATHS = Paths()
EVERYTHING = Paths([{_END: {}}])


class Values:
    """The allowed values. They match as whole words in any letter case, and numbers by digits."""

    def __init__(self, values: tuple[str, ...]) -> None:
        self._phrases = KnownNames(values, inflected=False)
        self._numbers = {_compact(value) for value in values if _is_long_number(value)}

    def without(self, hits: list[Hit], text: str) -> list[Hit]:
        """Drops the hits that lie wholly inside an allowed value."""
        spans = sorted(self._phrases.find(text))
        starts, reach = [start for start, _ in spans], [0]
        for _, end in spans:
            reach.append(max(end, reach[-1]))
        return [
            hit
            for hit in hits
            if hit[1] > reach[bisect_right(starts, hit[0])]
            and not self._is_allowed_number(text[hit[0] : hit[1]])
        ]

    def _is_allowed_number(self, written: str) -> bool:
        return _is_long_number(written) and _compact(written) in self._numbers


def _compact(number: str) -> str:
    return "".join(filter(str.isalnum, number)).lower()


def _is_long_number(value: str) -> bool:
    # The dots of an IP address are not mere spacing: 1.11.1.1 is not 11.1.1.1.
    return _NUMBER.fullmatch(value) is not None and value.count(".") != 3
