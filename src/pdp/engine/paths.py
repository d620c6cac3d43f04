"""Dotted paths into the data, and the operators that ask whether they lead anywhere."""

import re
from typing import Any

from pdp.engine.run import EvaluationError, Run
from pdp.engine.tree import Path
from pdp.engine.values import as_number, as_text, is_number

_OTHER_SPELLINGS: dict[Path, Path] = {
    ("agent_version",): ("agentVersion",),
    ("actor", "actorId"): ("actor", "actor_id"),
    ("actor", "actorType"): ("actor", "actor_type"),
    ("actor", "microdaoIds"): ("actor", "microdao_ids"),
    ("context", "ownerId"): ("context", "owner_id"),
    ("context", "acceptsObligations"): ("context", "accepts_obligations"),
    ("context", "agentAssistedBy"): ("context", "agent_assisted_by"),
}

is_position = re.compile(r"0|[1-9][0-9]{0,17}").fullmatch


def split_path(text: str, top_level: bool) -> Path:
    path = tuple(text.split(".")) if text else ()
    if top_level:
        for length in (1, 2):
            if canonical := _OTHER_SPELLINGS.get(path[:length]):
                return canonical + path[length:]
    return path


def computed_path(run: Run, name: Any, top_level: bool) -> Path:
    if name is None:
        run.doubted = True
        return ()
    if type(name) is not str and not is_number(name):
        raise EvaluationError("a path must be a string or a number")
    text = as_text(run, name)
    run.spend(1 + len(text) // 4)
    return split_path(text, top_level)


def resolve(data: Any, path: Path, default: Any = None) -> Any:
    for key in path:
        if type(data) is dict:
            if key not in data:
                return default
            data = data[key]
        elif type(data) in (list, str) and is_position(key) and int(key) < len(data):
            data = data[int(key)]
        else:
            return default
    return data


def missing(run: Run, data: Any, top_level: bool, *names: Any) -> list[Any]:
    asked = names[0] if names and type(names[0]) is list else names
    return [
        name for name in asked if resolve(data, computed_path(run, name, top_level)) in (None, "")
    ]


def missing_some(run: Run, data: Any, top_level: bool, count: Any, names: Any) -> list[Any]:
    if count is None or names is None:
        run.doubted = True
        return []
    needed = as_number(run, count)
    if needed is None or type(names) is not list:
        raise EvaluationError("missing_some needs a number and a list")
    absent = missing(run, data, top_level, names)
    return [] if len(names) - len(absent) >= needed else absent
