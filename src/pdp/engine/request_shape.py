"""The paths that the data of every request may have. The lint and the CEL compiler check by it."""

import difflib

from pdp.engine.conditions.paths import canonical
from pdp.engine.conditions.tree import Path

# The keys that the service itself knows, by parent. A caller may add keys of its own to `actor` and
# `resource`, but not to the others.
KNOWN_KEYS: dict[Path, tuple[str, ...]] = {
    (): (
        *("actor", "action", "resource", "args", "context", "now", "owner_id", "capability"),
        *("tool", "plugin", "agent", "agentVersion", "category"),
    ),
    ("actor",): ("actor_id", "actor_type", "roles", "microdao_ids", "attributes"),
    ("resource",): ("type", "id", "attributes", "stored", "parent"),
    ("resource", "parent"): ("type", "id", "attributes"),
    ("now",): ("time", "unix", "date", "hour", "weekday"),
}
TOP_KEYS = KNOWN_KEYS[()]
EXTENSIBLE: tuple[Path, ...] = (("actor",), ("resource",))
ATTRIBUTES: tuple[Path, ...] = (
    ("actor", "attributes"),
    ("resource", "attributes"),
    ("resource", "parent", "attributes"),
)
# Every request has a string that is not empty at each of these paths.
REQUIRED_NAME_PATHS: tuple[Path, ...] = (
    ("action",),
    ("actor", "actor_id"),
    ("actor", "actor_type"),
    ("resource", "type"),
    ("resource", "id"),
)
# The type of the value at a path, if it is there at all.
PATH_TYPES: dict[Path, type] = {
    **dict.fromkeys((*KNOWN_KEYS, *ATTRIBUTES, ("args",), ("context",)), dict),
    **dict.fromkeys(REQUIRED_NAME_PATHS, str),
    **{(name,): str for name in TOP_KEYS[TOP_KEYS.index("owner_id") :]},
    **{("now", name): int for name in ("unix", "hour", "weekday")},
    **{("now", name): str for name in ("time", "date")},
    ("actor", "roles"): list,
    ("actor", "microdao_ids"): list,
    ("resource", "stored"): bool,
}
# What other policy languages call our paths.
_SYNONYMS: dict[Path, Path] = {
    **{(name,): ("actor",) for name in ("user", "principal", "subject", "P")},
    **{(name,): ("args",) for name in ("arguments", "params")},
    ("R",): ("resource",),
    ("actor", "id"): ("actor", "actor_id"),
    ("actor", "type"): ("actor", "actor_type"),
    ("resource", "kind"): ("resource", "type"),
    **{
        (*parent, name): (*parent, key) for *parent, key in ATTRIBUTES for name in ("attr", "attrs")
    },
}


def misspelling_of(parent: Path, key: str) -> Path | None:
    """The known path that `key` is probably meant for: `resource.type` for `resource.tpye`."""
    if meant := _SYNONYMS.get((*parent, key)):
        return meant
    by_lower = {name.lower(): name for name in KNOWN_KEYS.get(parent, ())}
    cutoff = 0.75 if parent in EXTENSIBLE else 0.6
    near = difflib.get_close_matches(key[:100].lower(), by_lower, 1, cutoff)
    return (*parent, by_lower[near[0]]) if near else None


def suggestion_for(parent: Path, key: str) -> Path | None:
    """What to write in place of an unknown key. One that is no misspelling may be an attribute."""
    attributes = (*parent, "attributes")
    return misspelling_of(parent, key) or ((*attributes, key) if attributes in ATTRIBUTES else None)


def looks_like_request_path(path: Path) -> bool:
    """Whether the request could have a path that is written for a loop's element."""
    return bool(path) and canonical(path)[0] in TOP_KEYS
