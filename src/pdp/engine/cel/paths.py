"""Checks each step of a path against the shape of a request, so that a typo is not saved."""

from pdp.engine.cel.hints import dotted
from pdp.engine.cel.syntax import Fault
from pdp.engine.cel.types import OF_PYTHON, Type
from pdp.engine.conditions.paths import canonical
from pdp.engine.conditions.tree import Path
from pdp.engine.request_shape import (
    EXTENSIBLE,
    KNOWN_KEYS,
    PATH_TYPES,
    misspelling_of,
    suggestion_for,
)


def type_at(path: Path) -> Type:
    return OF_PYTHON[PATH_TYPES[path]] if path in PATH_TYPES else Type.JSON


def step_into(parent: Path, key: str, offset: int, *, is_quoted: bool) -> Path:
    """The path of a key in `parent`. Raises `Fault` if no request has it, or it looks misspelt.

    A key that `is_quoted`, as in `actor["role"]`, is taken to be the caller's own.
    """
    path = canonical((*parent, key))
    if parent not in KNOWN_KEYS or path[-1] in KNOWN_KEYS[parent]:
        return path
    unknown = f"{dotted(path)} is not a known path"
    if parent not in EXTENSIBLE:
        meant = suggestion_for(parent, key)
        known = f"the known keys are {', '.join(KNOWN_KEYS[parent])}"
        raise Fault(f"{unknown}; {f'did you mean {dotted(meant)}?' if meant else known}", offset)
    if not is_quoted and (meant := misspelling_of(parent, key)):
        own = f'If your requests do have it, write {dotted(parent)}["{dotted((key,))}"]'
        raise Fault(f"{unknown}; did you mean {dotted(meant)}? {own}", offset)
    return path
