"""Checks the references from rules to rules and groups, for every change from REST or a file."""

from collections.abc import Awaitable, Callable, Collection, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from pdp.base.errors import BadInput, Conflict

Rules = Mapping[str, Mapping[str, Any]]
Find = Callable[[str, Collection[str]], Awaitable[Rules]]
"""Looks up objects of one kind by key, as they will be once the change is made."""

# Substrings that find, without parsing, the stored rules that refer to a rule or a group. Other
# rules may match too.
MARKERS = ('"dependsOn":["', '"pluginGroup":"')


async def check_references(written: Rules, find: Find) -> None:
    """Raises if a written rule names a missing rule or group, or `dependsOn` makes a cycle."""
    groups = {rule["pluginGroup"]: key for key, rule in written.items() if rule.get("pluginGroup")}
    for group in groups.keys() - (await find("group", groups)).keys():
        raise BadInput("names a plugin group that does not exist", (groups[group], "pluginGroup"))

    graph: dict[str, list[str]] = {}
    reached = written
    while reached:
        graph |= {key: rule.get("dependsOn", []) for key, rule in reached.items()}
        needed = {other: key for key in reached for other in graph[key] if other not in graph}
        reached = await find("rule", needed)
        for other in needed.keys() - reached.keys():
            place = (needed[other], "dependsOn", graph[needed[other]].index(other))
            raise BadInput("names a rule that does not exist", place)
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        cycle = error.args[1][::-1]
        cause = f"makes a cycle: {' > '.join(cycle[:20])}"
        raise BadInput(cause, (cycle[0], "dependsOn")) from None


def check_unused(removed: Collection[tuple[str, str]], referring: Rules) -> None:
    """Raises if a remaining rule still refers to one of the `removed` (kind, key) pairs."""
    users = sorted(
        key
        for key, rule in referring.items()
        if ("group", rule.get("pluginGroup")) in removed
        or any(("rule", other) in removed for other in rule.get("dependsOn", ()))
    )
    if users:
        raise Conflict(f"other rules depend on it: {', '.join(users[:10])}", rules=users[:100])
