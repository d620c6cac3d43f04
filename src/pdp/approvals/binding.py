"""Binds an approval to its request. A request that differs in a bound part cannot redeem it.

The bound parts are the call itself, the keys of `context` that the service acts on, and the values
that the rule read. The rest of the context, such as a trace id, may differ between asking and
redeeming.
"""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any, TypedDict

from pdp.audit.log.content import ALLOW_LIST_KEY, CONTEXT_METADATA
from pdp.base.formats.strict_json import fingerprint
from pdp.engine import Policy, Request, Rule, canonical_type
from pdp.engine.conditions.paths import resolve
from pdp.engine.conditions.reads import request_paths
from pdp.engine.conditions.tree import Path
from pdp.engine.request_data import build_data

# `accepts_obligations` is not bound, because a caller may send it only when it redeems. `names` and
# the allow-list are bound, because they tell redaction what to hide.
_BOUND_CONTEXT_KEYS = (CONTEXT_METADATA - {"accepts_obligations"}) | {"names", ALLOW_LIST_KEY}
_SAME_AS_ABSENT = (("mode", "public"), ("user_consent", False))
_ABSENT = {"": "absent"}


class ValuesRead(TypedDict):
    """The paths that a rule read for a request, and a digest of the values that were there."""

    paths: list[list[str]]
    digest: str


def call_digest(request: Request, plugin: str | None, args: dict[str, Any]) -> bytes:
    """A digest of the call: its actor, action, resource and plugin, and these arguments."""
    actor, resource = request.actor, request.resource
    who = [canonical_type(actor["actor_type"]), actor["actor_id"]]
    what = {key: value for key, value in resource.items() if value != {}}
    return fingerprint([who, request.action, what, plugin, args])


def same_context(one: Request, other: Request) -> bool:
    """Whether two requests agree in the keys of `context` that a guard reads."""
    return _context_digest(one) == _context_digest(other)


def _context_digest(request: Request) -> bytes:
    return fingerprint(
        {
            key: value
            for key, value in request.context.items()
            if key in _BOUND_CONTEXT_KEYS
            and value is not None
            and (key, value) not in _SAME_AS_ABSENT
        }
    )


def values_read_by(policy: Policy, request: Request, rule_ids: Iterable[str | None]) -> ValuesRead:
    """The paths that these rules read, and a digest of the request's and entities' values there."""
    rules = [policy.rules[rule_id] for rule_id in rule_ids if rule_id in policy.rules and rule_id]
    paths = sorted({path for rule in rules for path in _paths_of(rule)})
    return {"paths": [list(path) for path in paths], "digest": _digest(policy, request, paths)}


def reads_the_same(reading: ValuesRead, policy: Policy, request: Request) -> bool:
    """Whether `request` has the same values at those paths as when `reading` was taken."""
    return reading["digest"] == _digest(policy, request, [tuple(p) for p in reading["paths"]])


def _paths_of(rule: Rule) -> Iterable[Path]:
    for condition in (rule.condition, *rule.limit_expressions):
        paths = request_paths(condition)
        # The empty path is the whole request, for a condition that could read any of it.
        yield from [()] if paths is None else paths


def _digest(policy: Policy, request: Request, paths: Collection[Path]) -> str:
    # AuthZEN carries the approval's id in the context.
    context = {key: value for key, value in request.context.items() if key != "approval_id"}
    # Leave out the time, which always differs, and the arguments, which a reviewer may edit.
    # `call_digest` binds the arguments separately.
    data = build_data(policy, replace(request, args={}, context=context), now=0)
    del data["now"]["time"]  # Approvals from release 0.1.0 have digests without it.
    return fingerprint([resolve(data, path, _ABSENT) for path in paths]).hex()
