"""AuthZEN search: finds the subjects, resources or actions for which a request is permitted."""

import asyncio
import base64
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from pdp.audit.log.events import EventType, event_by
from pdp.auth.callers import Caller
from pdp.base.errors import BadInput, Forbidden
from pdp.base.formats import strict_json
from pdp.db.database import Database
from pdp.decisions.claims import vouched_by_token
from pdp.decisions.dialects import authzen
from pdp.decisions.dialects.candidates import Candidates, Side, is_known, party_of
from pdp.decisions.pipeline import Pipeline
from pdp.engine import Policy, Request
from pdp.engine.actions import ANY_RELATION, actions_named
from pdp.engine.analysis.prefilter import build_prefilter
from pdp.engine.request_body import optional_object

Sought = Literal["subject", "resource", "action"]

_DEFAULT_LIMIT = 1000
_MAX_LIMIT = 10_000
# A search shares the event loop with decisions, so it yields after this many candidates.
_CHUNK_SIZE = 100
_MAX_SECONDS = 5
# Building a prefilter takes time, so a search builds one only after trying this many candidates.
_PREFILTER_AFTER = 20 * _CHUNK_SIZE


@dataclass(frozen=True)
class _Page:
    """A search's position, as a page token carries it."""

    question: str
    """A digest of the search, so that its token is refused for any other search."""
    limit: int
    after: str = ""

    @classmethod
    def read(cls, sent: dict[str, Any], question: str) -> "_Page":
        limit, token = sent.get("limit"), sent.get("token")
        if limit is not None and (type(limit) is not int or limit < 0):
            raise BadInput("must be a whole number that is not negative", ("page", "limit"))
        limit = None if limit is None else min(limit, _MAX_LIMIT)
        if token is None or token == "":
            return cls(question, _DEFAULT_LIMIT if limit is None else limit)
        try:
            page = cls(*strict_json.parse(base64.urlsafe_b64decode(token + "==")))
            is_valid = (
                type(page.after) is str
                and type(page.limit) is int
                and 0 <= page.limit <= _MAX_LIMIT
            )
        except (ValueError, TypeError, BadInput):
            is_valid = False
        if not is_valid or page.question != question or limit not in (None, page.limit):
            raise BadInput("was not given for this request", ("page", "token"))
        return page

    def token(self, after: str) -> str:
        packed = strict_json.dump([self.question, self.limit, after])
        return base64.urlsafe_b64encode(packed).decode().rstrip("=")


@dataclass
class Search:
    """Runs a search by trying each candidate in the pipeline, in sorted order."""

    pipeline: Pipeline
    database: Database
    _actions_cache: dict[str, tuple[Policy, set[str]]] = field(default_factory=dict)
    """For each workspace, the policy last searched for actions, and those that it names."""

    async def run(self, caller: Caller, sought: Sought, body: Any) -> dict[str, Any]:
        """Returns one page of results, and logs one event for it.

        A search spends no rate limit or budget, and creates no approval request.
        """
        request = self.pipeline.with_known_purpose(_read(sought, body))
        if caller.is_self_only:
            if sought == "subject":
                raise Forbidden(f"a token of type {caller.type} may not search for subjects")
            request = vouched_by_token(caller, request)
        asked = [
            sought,
            request.actor,
            request.action,
            request.resource,
            request.args,
            request.context,
        ]
        page = _Page.read(
            optional_object(body, "page", ()), strict_json.fingerprint(asked).hex()[:32]
        )
        snapshot = await self.pipeline.snapshots.current(caller.workspace)
        names = await self._candidates(caller.workspace, snapshot.policy, sought, request)
        found: list[str] = []
        request_for, deadline = _request_builder(sought, request), time.monotonic() + _MAX_SECONDS
        last, tried, prefilter = page.after, 0, None
        chunk = await names.after(last, _CHUNK_SIZE)
        # Finding one result more than the limit shows that there is a next page.
        while chunk and len(found) <= page.limit and time.monotonic() < deadline:
            if tried == _PREFILTER_AFTER and sought != "action":
                varying: Any = "actor" if sought == "subject" else sought
                prefilter = await asyncio.to_thread(
                    build_prefilter, snapshot.policy, request, varying
                )
            last, tried = chunk[-1], tried + len(chunk)
            if prefilter:
                chunk = prefilter(chunk, time.time())
            permits = await self.pipeline.would_permit(caller, [*map(request_for, chunk)], snapshot)
            found += (
                name for name, is_permitted in zip(chunk, permits, strict=True) if is_permitted
            )
            await asyncio.sleep(0)
            chunk = await names.after(last, _CHUNK_SIZE)
        if len(found) > page.limit:
            found = found[: page.limit]
            next_token = page.token(found[-1] if found else page.after)
        else:
            next_token = page.token(last) if chunk else ""

        await self._record(caller, sought, request, len(found), snapshot.head.version)
        kind = request.actor["actor_type"] if sought == "subject" else request.resource["type"]
        results = [{"name": n} if sought == "action" else {"type": kind, "id": n} for n in found]
        is_paged = next_token or "page" in body
        return {"results": results, **({"page": {"next_token": next_token}} if is_paged else {})}

    async def _candidates(
        self, workspace: str, policy: Policy, sought: Sought, request: Request
    ) -> Candidates:
        """The ids or action names to try. There are none if a party that is given is unknown."""
        sides: tuple[Side, ...] = ("subject", "resource")
        for side in sides:
            if side != sought and not await is_known(
                self.database, workspace, policy, request, side
            ):
                return Candidates(self.database, workspace, "", ())
        if sought != "action":
            return await Candidates.of(self.database, workspace, policy, request, sought)
        named_by, actions = self._actions_cache.get(workspace, (None, set()))
        if named_by is not policy:
            actions = await asyncio.to_thread(actions_named, policy.rules.values())
            self._actions_cache[workspace] = policy, actions
        # With `related(action)`, each relation of the resource's type is an action too.
        kind = party_of(request, "resource")[0]
        relations = policy.relation_types.by_type.get(kind, ()) if ANY_RELATION in actions else ()
        names = {*actions, *relations, *(["exec_tool"] if kind == "tool" else [])}
        return Candidates(self.database, workspace, "", sorted(names - {ANY_RELATION}))

    async def _record(
        self, caller: Caller, sought: Sought, request: Request, count: int, version: int
    ) -> None:
        fixed = {
            "subject": {"type": request.actor["actor_type"], "id": request.actor["actor_id"]},
            "action": request.action,
            "resource": {"type": request.resource["type"], "id": request.resource["id"]},
        }
        event = event_by(
            caller,
            EventType.SEARCHED,
            "search",
            sought,
            policy_version=version,
            details={**fixed, "results": count},
        )
        await self.pipeline.recorder.record(caller.workspace, (event,))


def _read(sought: Sought, body: Any) -> Request:
    """Parses the body as a request, with `*` in place of the id or name that is sought."""
    if type(body) is not dict:
        raise BadInput("the body must be a JSON object")
    if sought == "action":
        blank: dict[str, Any] = {"name": "*"}
    else:
        blank = {"type": authzen.required_object(body, sought).get("type"), "id": "*"}
    return replace(authzen.read_evaluation(body | {sought: blank}), approval_id=None)


def _request_builder(sought: Sought, asked: Request) -> Callable[[str], Request]:
    """Returns a function that puts a candidate into the request, in place of the `*`."""
    actor, action, resource, rest = (
        asked.actor,
        asked.action,
        asked.resource,
        (asked.args, asked.context),
    )
    if sought == "subject":
        return lambda name: Request(actor | {"actor_id": name}, action, resource, *rest)
    if sought == "resource":
        return lambda name: Request(actor, action, resource | {"id": name}, *rest)
    return lambda name: Request(actor, name, resource, *rest)
