"""Lints paths that no request has, or that look like a misspelling of one that is in use."""

import difflib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from pdp.engine import Policy
from pdp.engine.analysis.lint.findings import PlacedRemark
from pdp.engine.conditions.reads import paths_read, readers
from pdp.engine.conditions.tree import Node, Path
from pdp.engine.request_shape import ATTRIBUTES, KNOWN_KEYS, PATH_TYPES, suggestion_for

# A request may leave out anything below these.
OPTIONAL = (("args",), ("context",), *ATTRIBUTES[:2])
_ENTITIES_SAMPLED = 2000
_RULES_SAMPLED = 500
_CONTEXT_KEYS = (
    *("owner_id", "purpose", "mode", "team", "agent_assisted_by", "accepts_obligations"),
    *("user_consent", "target_agent", "context_hash"),
)


@dataclass
class PathChecker:
    policy: Policy

    def check(self, root: Node) -> Iterator[PlacedRemark]:
        for node, path in readers(root):
            for depth, key in enumerate(path):
                parent = path[:depth]
                if key in KNOWN_KEYS.get(parent, ()):
                    continue
                # Only a position can follow a text, a number or a list.
                is_leaf = PATH_TYPES.get(parent, dict) is not dict and not key.isdecimal()
                is_closed = parent in KNOWN_KEYS or is_leaf
                meant = suggestion_for(parent, key) if is_closed else self._near_miss(parent, key)
                if meant or is_closed:
                    hint = f"; did you mean {'.'.join(meant)}?" if meant else ""
                    message = f"{'.'.join((*parent, key))} is not a known path{hint}"
                    yield "unknown_path", message, node

    def _near_miss(self, parent: Path, key: str) -> Path | None:
        """Where a request may bring keys of its own, only a near miss of a usual one is suspect."""
        usual = self._usual_keys(parent, key)
        cutoff = 0.8 if parent in ATTRIBUTES else 0.88
        near = [] if key in usual else difflib.get_close_matches(key, usual, 1, cutoff)
        return (*parent, near[0]) if near else None

    @cached_property
    def _attributes(self) -> set[str]:
        some = islice(self.policy.entities.values(), _ENTITIES_SAMPLED)
        return {name for entity in some for name in entity.attributes}

    @cached_property
    def _reader_counts(self) -> Counter[Path]:
        """How many rules read each argument and each key of the context."""
        some = islice(self.policy.rules.values(), _RULES_SAMPLED)
        read = ({path[:2] for path in paths_read(rule.condition.root)} for rule in some)
        return Counter(path for paths in read for path in paths if path[:1] in OPTIONAL)

    def _usual_keys(self, parent: Path, key: str) -> list[str]:
        if parent in ATTRIBUTES:
            return list(self._attributes)
        if parent not in OPTIONAL:
            return []
        # Of two similar keys, the one that fewer rules read is taken to be the misspelling.
        own = max(self._reader_counts[*parent, key], 1)
        others = [
            path[1]
            for path, count in self._reader_counts.items()
            if len(path) == 2 and path[:1] == parent and count >= own and path[1] != key
        ]
        return [*others, *_CONTEXT_KEYS] if parent == ("context",) else others
