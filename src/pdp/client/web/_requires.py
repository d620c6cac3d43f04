"""A FastAPI dependency that lets a route run only with a permit."""

import logging
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Request
from fastapi.dependencies.utils import get_flat_params
from starlette.concurrency import run_in_threadpool

from pdp.client._clients import AsyncClient, Client
from pdp.client._errors import UNAVAILABLE
from pdp.client._ids import as_text
from pdp.client._model import Decision

Dependency = Callable[..., Any]

_log = logging.getLogger("pdp.client")


def requires(
    client: Client | AsyncClient,
    action: str,
    resource_type: str,
    *,
    actor: Dependency,
    roles: Dependency | None = None,
    resource_attributes: Dependency | None = None,
    resource_id: Dependency | None = None,
    id_parameter: str | None = None,
    handles: Collection[str] = (),
) -> Any:
    """A dependency that gives the `Decision`, or answers 403, or 503 if none can be had.

    `actor`, `roles`, `resource_attributes` and `resource_id` are your own dependencies. `actor`
    gives a person's id, or a native request's whole `actor`. Without `resource_id`, the id is the
    path parameter `id_parameter`: by default `id`, or else the route's only one.
    """
    if resource_id is not None and id_parameter is not None:
        raise TypeError("requires() takes resource_id or id_parameter, but not both")

    async def id_in_path(request: Request) -> str:
        return _as_parsed(request, _name_of_id(request.path_params, id_parameter, resource_type))

    get_actor = _depends_on("actor", actor)
    get_roles = _depends_on("roles", roles)
    get_id = _depends_on("resource_id", id_in_path if resource_id is None else resource_id)
    get_attributes = _depends_on("resource_attributes", resource_attributes)

    async def check(
        who: Annotated[Any, get_actor],
        held_roles: Annotated[Any, get_roles],
        found_id: Annotated[Any, get_id],
        attributes: Annotated[Any, get_attributes],
    ) -> Decision:
        asked = {
            "actor": _actor(who, held_roles),
            "action": action,
            "resource": {"type": resource_type, "id": as_text(found_id), "attributes": attributes},
        }
        if isinstance(client, Client):
            decision = await run_in_threadpool(client.evaluate, asked, handles=handles)
        else:
            decision = await client.evaluate(asked, handles=handles)
        if decision:
            return decision
        if decision.error:
            # The visitor gets only the reason. The app's developer needs the cause too.
            _log.warning("%s on %s was denied: %s", action, resource_type, decision.error)
        raise HTTPException(503 if decision.reason == UNAVAILABLE else 403, decision.reason)

    return Depends(check)


async def _nothing() -> None:
    return None


def _depends_on(option: str, dependency: Dependency | None) -> Any:
    if dependency is not None and not callable(dependency):
        raise TypeError(f"requires() takes a function as {option}, which FastAPI calls for you")
    return Depends(_nothing if dependency is None else dependency)


def _actor(who: Any, roles: Iterable[str] | None) -> dict[str, Any]:
    actor = dict(who) if isinstance(who, Mapping) else {"actor_id": who, "actor_type": "human"}
    if "actor_id" in actor:
        actor["actor_id"] = as_text(actor["actor_id"])
    if roles is not None:
        actor["roles"] = [*_role_list(actor.get("roles") or ()), *_role_list(roles)]
    return actor


def _role_list(roles: Iterable[str]) -> list[str]:
    """A string is one role. Iterating over it would make a role of each letter."""
    return [roles] if isinstance(roles, str) else list(roles)


def _as_parsed(request: Request, name: str) -> str:
    """A path parameter as the route will have it. Otherwise `/07` would get past a rule about 7."""
    sent = request.path_params[name]
    dependant = getattr(request.scope.get("route"), "dependant", None)
    for field in get_flat_params(dependant) if dependant else ():
        if field.alias == name:
            parsed = as_text(field.validate(sent)[0])
            if type(parsed) is str and parsed != str(sent):
                return parsed
    return str(sent)


def _name_of_id(parameters: Mapping[str, Any], name: str | None, resource_type: str) -> str:
    wanted = name or (next(iter(parameters)) if len(parameters) == 1 else "id")
    if wanted in parameters:
        return wanted
    if parameters:
        problem = f"the route has no path parameter {wanted!r}"
        remedy = f"Set id_parameter to {' or '.join(map(repr, parameters))}"
    else:
        problem = "the route has no path parameter"
        remedy = "Set resource_id to a dependency that gives it"
    raise TypeError(f"requires() cannot find the id of the {resource_type}: {problem}. {remedy}.")
