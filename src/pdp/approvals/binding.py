"""What an approval is for. A request that differs in any of this cannot redeem it.

That is the call itself, the keys of `context` that mean something to us, and the values that the
rule read. The rest of the context, such as a trace id, may differ between asking and redeeming.
"""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any, TypedDict

from pdp.audit.log.content import CONTEXT_METADATA
from pdp.base.formats.strict_json import fingerprint
from pdp.engine import Policy, Request, Rule, canonical_type
from pdp.engine.analysis.nodes import request_paths
from pdp.engine.conditions.paths import resolve
from pdp.engine.conditions.tree import Path
from pdp.engine.request_data import build_data

# A caller may accept obligations only when it redeems. `names` are for the sanitiser to hide.
_MEANINGFUL = (CONTEXT_METADATA - {"accepts_obligations"}) | {"names"}
_SAME_AS_ABSENT = (("mode", "public"), ("user_consent", False))
_ABSENT = {"": "absent"}


class ValuesRead(TypedDict):
    """The paths that a rule read for a request, and a digest of the values that were there."""

    paths: list[list[str]]
    digest: str


def call_digest(request: Request, plugin: str | None, args: dict[str, Any]) -> bytes:
    """Of who does what to which resource, with these arguments."""
    actor, resource = request.actor, request.resource
    who = [canonical_type(actor["actor_type"]), actor["actor_id"]]
    what = {key: value for key, value in resource.items() if value != {}}
    return fingerprint([who, request.action, what, plugin, args])


def same_context(one: Request, other: Request) -> bool:
    """Whether the two agree in the keys of `context` that a guard reads."""
    return _context_digest(one) == _context_digest(other)


def _context_digest(request: Request) -> bytes:
    return fingerprint(
        {
            key: value
            for key, value in request.context.items()
            if key in _MEANINGFUL and value is not None and (key, value) not in _SAME_AS_ABSENT
        }
    )


def reading_of(policy: Policy, request: Request, rule_ids: Iterable[str | None]) -> ValuesRead:
    """What these rules read, from the request and from stored entities."""
    rules = [policy.rules[rule_id] for rule_id in rule_ids if rule_id in policy.rules and rule_id]
    paths = sorted({path for rule in rules for path in _paths_of(rule)})
    return {"paths": [list(path) for path in paths], "digest": _digest(policy, request, paths)}


def reads_the_same(reading: ValuesRead, policy: Policy, request: Request) -> bool:
    return reading["digest"] == _digest(policy, request, [tuple(p) for p in reading["paths"]])


def _paths_of(rule: Rule) -> Iterable[Path]:
    for condition in (rule.condition, *rule.limit_expressions):
        paths = request_paths(condition)
        # The empty path is the whole request, for a condition that could read any of it.
        yield from [()] if paths is None else paths


def _digest(policy: Policy, request: Request, paths: Collection[Path]) -> str:
    # AuthZEN carries the approval's id in the context.
    context = {key: value for key, value in request.context.items() if key != "approval_id"}
    # The time moves on. The arguments are bound apart, because a reviewer may edit them.
    data = build_data(policy, replace(request, args={}, context=context), now=0)
    return fingerprint([resolve(data, path, _ABSENT) for path in paths]).hex()
