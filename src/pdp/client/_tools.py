"""A decorator that puts an agent's tool function under policy."""

import functools
import inspect
import logging
import time
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any, TypeVar, cast

from pdp.client import _flows
from pdp.client._calls import Flow
from pdp.client._clients import AsyncClient, Client
from pdp.client._model import Decision, Denied, Json, tool_call

F = TypeVar("F", bound=Callable[..., Any])

_log = logging.getLogger("pdp.client")


def guard_tool(
    client: Client | AsyncClient,
    *,
    tool: str | None = None,
    agent: str | None = None,
    plugin: str | None = None,
    context: Callable[[], Json] | None = None,
    wait: float = 300,
    handles: Collection[str] = (),
) -> Callable[[F], F]:
    """Decorates a tool function, so that each call needs a permit.

    A call asks for a decision, waits for any approval, runs with the permitted arguments, redacts
    the result and reports how it went.

    A call that is not permitted raises `Denied`. The arguments must be JSON, and so must a result
    that is to be redacted. `context` is called for each call's context. `handles` names the other
    obligations that the tool meets by itself, such as `storage`.
    """
    handled = ("redact", *handles)

    def decorate(function: F) -> F:
        signature = _checked_signature(function, client)

        def flow(*args: Any, **kwargs: Any) -> Flow[Any]:
            bound = signature.bind(*args, **kwargs)
            # A default is an argument too: a rule must see the value that will really be used.
            bound.apply_defaults()
            named = dict(bound.arguments)
            own = {name: named.pop(name) for name in list(named)[:1] if name in ("self", "cls")}
            name = tool or function.__name__
            request = tool_call(
                name, named, agent=agent, plugin=plugin, context=context() if context else None
            )
            decision = yield from _flows.evaluate(request, handled, None)
            decision = yield from _flows.wait_and_redeem(decision, wait, handled)
            if not decision:
                raise Denied(decision)
            if decision.args.keys() != named.keys():
                # If a reviewer removed an argument, the tool would run with its unchecked default.
                cause = "the approved arguments must name each parameter, and no other"
                raise Denied(
                    replace(decision, permitted=False, reason="arguments_unusable", error=cause)
                )
            started = time.monotonic()
            try:
                result = yield functools.partial(function, **own, **decision.args)
                result = yield from _flows.redact(decision, result)
            except Exception as error:
                # Report only the error's type: its message may hold what was to be redacted.
                yield from _report(decision, "error", started, type(error).__name__)
                raise
            yield from _report(decision, "success", started, None)
            return result

        async def asynchronous(*args: Any, **kwargs: Any) -> Any:
            return await cast(AsyncClient, client)._run(flow(*args, **kwargs))

        def synchronous(*args: Any, **kwargs: Any) -> Any:
            return client._run(flow(*args, **kwargs))

        guarded: Any = asynchronous if isinstance(client, AsyncClient) else synchronous
        return cast(F, functools.wraps(function)(guarded))

    return decorate


def _checked_signature(function: Callable[..., Any], client: object) -> inspect.Signature:
    signature = inspect.signature(function)
    if inspect.iscoroutinefunction(function) != isinstance(client, AsyncClient):
        raise TypeError("an async tool needs an AsyncClient, and any other a Client")
    if inspect.isgeneratorfunction(function) or inspect.isasyncgenfunction(function):
        raise TypeError("a tool must return its result, so that it can be redacted")
    if any(
        p.kind not in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)
        for p in signature.parameters.values()
    ):
        raise TypeError("a tool's parameters must each have a name, for rules to read them by")
    return signature


def _report(decision: Decision, status: str, started: float, summary: str | None) -> Flow[None]:
    details = {
        "executionTimeMs": round((time.monotonic() - started) * 1000),
        "dataSummary": summary,
    }
    if not (yield from _flows.report(decision, status, details)):
        _log.warning("the result of decision %s could not be reported", decision.decision_id)
