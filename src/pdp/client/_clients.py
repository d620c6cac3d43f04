"""The sync and async clients. They differ only in how they run the steps of `_flows`."""

import asyncio
import os
import time
from collections.abc import Collection, Iterable, Sequence
from typing import Any, Self, Unpack

import httpx

from pdp.client import _flows
from pdp.client._calls import Flow, Send, T
from pdp.client._ids import Id
from pdp.client._model import Decision, Json, Plan
from pdp.client._relationships import RelationshipFilter


class _Settings:
    def __init__(self, url: str | None, token: str | None, timeout: float) -> None:
        self.url = (url or os.environ.get("PDP_URL") or "http://127.0.0.1:7012").rstrip("/")
        token = token or os.environ.get("PDP_TOKEN")
        self.headers = {"Authorization": f"Bearer {token.strip()}"} if token else {}
        self.timeout = timeout

    def arguments(self, send: Send) -> dict[str, Any]:
        """The keyword arguments of `httpx`'s `request` for one step."""
        return {
            "method": send.method,
            "url": self.url + send.path,
            "content": send.body,
            "headers": {"Content-Type": "application/json", **self.headers, **send.headers},
            "timeout": httpx.Timeout(self.timeout, read=self.timeout + send.extra_seconds),
        }


class Client:
    """Asks a pdp service for decisions and plans, and writes its relationships and entities.

    A decision fails closed: a timeout, an error or an obligation that is not in `handles` is a
    deny. A plan, a write or a listing that fails raises `Refused` or `Unavailable`. `url` and
    `token` default to PDP_URL and PDP_TOKEN.
    """

    def __init__(
        self, url: str | None = None, token: str | None = None, *, timeout: float = 5
    ) -> None:
        self._settings = _Settings(url, token, timeout)
        self._http = httpx.Client()

    def evaluate(
        self, request: Json, *, handles: Collection[str] = (), idempotency_key: str | None = None
    ) -> Decision:
        """Asks for a decision.

        `handles` names the obligations that you will carry out, such as `redact`.
        """
        return self._run(_flows.evaluate(request, handles, idempotency_key))

    def require(
        self, request: Json, *, handles: Collection[str] = (), idempotency_key: str | None = None
    ) -> Decision:
        """Like `evaluate`, but raises `Denied` unless it is a permit."""
        return self._run(_flows.require(request, handles, idempotency_key))

    def evaluate_many(
        self,
        requests: Sequence[Json],
        *,
        handles: Collection[str] = (),
        idempotency_key: str | None = None,
    ) -> list[Decision]:
        return self._run(_flows.evaluate_many(requests, handles, idempotency_key))

    def wait_and_redeem(
        self, decision: Decision, seconds: float = 300, *, handles: Collection[str] = ()
    ) -> Decision:
        """Waits up to `seconds` for the approval that `decision` needs, then asks again with it.

        Run the action with the result's `args`, which a reviewer may have edited. A decision that
        needs no approval is returned as it is.
        """
        return self._run(_flows.wait_and_redeem(decision, seconds, handles))

    def redact(self, decision: Decision, data: Any) -> Any:
        """Returns `data`, redacted if the decision requires it. Raises `Denied` if that fails."""
        return self._run(_flows.redact(decision, data))

    def report(self, decision: Decision, status: str = "success", **details: Any) -> bool:
        """Say how the action went. Returns whether the report was recorded."""
        return self._run(_flows.report(decision, status, details))

    def plan(self, request: Json) -> Plan:
        """Asks which resources of a type are permitted. The request has no resource id.

        Raises `Refused` or `Unavailable` if there is no plan to be had.
        """
        return self._run(_flows.plan(request))

    def change_relationships(
        self, *, write: Iterable[Json] = (), delete: Iterable[Json] = ()
    ) -> dict[str, int]:
        """Writes and deletes relationships in one transaction, which is never split.

        Returns the counts `written`, `deleted` and `unchanged`.
        """
        return self._run(_flows.change_relationships(write, delete))

    def list_relationships(self, **filters: Unpack[RelationshipFilter]) -> list[dict[str, Any]]:
        """Returns every stored relationship that meets the filters, from all of the pages."""
        return self._run(_flows.list_relationships(filters))

    def put_entity(
        self,
        type: str,
        id: Id,
        attributes: Json | None = None,
        *,
        parent: tuple[str, Id] | None = None,
    ) -> None:
        """Creates an entity, or replaces the whole of it. The token must be an admin's."""
        self._run(_flows.put_entity(type, id, attributes, parent))

    def delete_entity(self, type: str, id: Id) -> None:
        """Deletes an entity, if it exists. Its relationships stay."""
        self._run(_flows.delete_entity(type, id))

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _run(self, flow: Flow[T]) -> T:
        """Runs a flow: carries out each step, and sends back its result or throws in its error."""
        resume: Any = flow.send
        outcome: Any = None
        while True:
            try:
                step = resume(outcome)
            except StopIteration as finished:
                result: T = finished.value
                return result
            try:
                if isinstance(step, Send):
                    outcome = self._http.request(**self._settings.arguments(step))
                elif isinstance(step, float):
                    time.sleep(step)
                else:
                    outcome = step()
                resume = flow.send
            except Exception as error:
                resume, outcome = flow.throw, error


class AsyncClient:
    """`Client`, for asyncio."""

    def __init__(
        self, url: str | None = None, token: str | None = None, *, timeout: float = 5
    ) -> None:
        self._settings = _Settings(url, token, timeout)
        self._http = httpx.AsyncClient()

    async def evaluate(
        self, request: Json, *, handles: Collection[str] = (), idempotency_key: str | None = None
    ) -> Decision:
        return await self._run(_flows.evaluate(request, handles, idempotency_key))

    async def require(
        self, request: Json, *, handles: Collection[str] = (), idempotency_key: str | None = None
    ) -> Decision:
        return await self._run(_flows.require(request, handles, idempotency_key))

    async def evaluate_many(
        self,
        requests: Sequence[Json],
        *,
        handles: Collection[str] = (),
        idempotency_key: str | None = None,
    ) -> list[Decision]:
        return await self._run(_flows.evaluate_many(requests, handles, idempotency_key))

    async def wait_and_redeem(
        self, decision: Decision, seconds: float = 300, *, handles: Collection[str] = ()
    ) -> Decision:
        return await self._run(_flows.wait_and_redeem(decision, seconds, handles))

    async def redact(self, decision: Decision, data: Any) -> Any:
        return await self._run(_flows.redact(decision, data))

    async def report(self, decision: Decision, status: str = "success", **details: Any) -> bool:
        return await self._run(_flows.report(decision, status, details))

    async def plan(self, request: Json) -> Plan:
        return await self._run(_flows.plan(request))

    async def change_relationships(
        self, *, write: Iterable[Json] = (), delete: Iterable[Json] = ()
    ) -> dict[str, int]:
        return await self._run(_flows.change_relationships(write, delete))

    async def list_relationships(
        self, **filters: Unpack[RelationshipFilter]
    ) -> list[dict[str, Any]]:
        return await self._run(_flows.list_relationships(filters))

    async def put_entity(
        self,
        type: str,
        id: Id,
        attributes: Json | None = None,
        *,
        parent: tuple[str, Id] | None = None,
    ) -> None:
        await self._run(_flows.put_entity(type, id, attributes, parent))

    async def delete_entity(self, type: str, id: Id) -> None:
        await self._run(_flows.delete_entity(type, id))

    async def close(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _run(self, flow: Flow[T]) -> T:
        resume: Any = flow.send
        outcome: Any = None
        while True:
            try:
                step = resume(outcome)
            except StopIteration as finished:
                result: T = finished.value
                return result
            try:
                if isinstance(step, Send):
                    outcome = await self._http.request(**self._settings.arguments(step))
                else:
                    outcome = await (asyncio.sleep(step) if isinstance(step, float) else step())
                resume = flow.send
            except Exception as error:
                resume, outcome = flow.throw, error
