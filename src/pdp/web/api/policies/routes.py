"""Routes for rules, entities, templates and the other policy objects, with import and export."""

import asyncio
from collections.abc import Sequence
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Header, Path, Query, Request
from starlette.responses import Response

from pdp.auth.callers import Caller
from pdp.base.errors import Forbidden, NotFound
from pdp.base.formats.documents import Name, validate
from pdp.base.formats.strict_json import load_stored
from pdp.db.paging import Paging
from pdp.engine import canonical_type
from pdp.policies import categories
from pdp.policies.files.config import built_in_templates
from pdp.policies.schemas import (
    DefinitionSpec,
    EntitySpec,
    GroupSpec,
    ManifestSpec,
    PatternSpec,
    ProviderSpec,
    RelationTypeSpec,
    RuleSpec,
    SettingSpec,
    TableSpec,
    entity_key,
)
from pdp.policies.sections import Kind, PolicyDocument
from pdp.policies.service import as_json, built_in_as_json, etag
from pdp.policies.store import StoredObject
from pdp.policies.templates import TemplateSpec
from pdp.web.api.common.bodies import Success, json_response
from pdp.web.api.common.dependencies import (
    Admin,
    Anyone,
    AppServices,
    ImportBody,
    JsonBody,
    PolicyReader,
    only_parameters,
)
from pdp.web.api.common.openapi import any_of, describe, list_of, patch_of, query_parameter
from pdp.web.api.common.paging import Cursor, Offset, describe_paged, next_page_headers
from pdp.web.api.policies.schemas import (
    STORED,
    BuiltInTemplate,
    Deleted,
    ExportedPolicy,
    Imported,
    RedactedPolicy,
    Switched,
)
from pdp.web.api.redaction.dependencies import Redacting, export_redactor
from pdp.web.services import Services

router = APIRouter()

IfMatch = Annotated[
    str | None, Header(description="The ETag that you read. 412 if the object has changed since.")
]
AsOf = Annotated[
    int | None, Query(ge=0, lt=2**63, description="Read it as it was in this policy version.")
]


_ANY_TEMPLATE = any_of(STORED[TemplateSpec], BuiltInTemplate)
_RULE_FILTERS = ("category", "tag", "useCase", "templateId", "pluginId", "pluginGroup", "enabled")
_AS_TEXT = query_parameter("text", "Add `conditionText` to each rule.", type="boolean")


def object_response(
    stored: StoredObject, status: int = 200, warnings: Sequence[Any] = ()
) -> Response:
    body = as_json(stored) | ({"warnings": warnings} if warnings else {})
    return json_response(body, status, {"ETag": etag(stored)})


async def _saved_response(
    services: Services, caller: Caller, stored: StoredObject, status: int = 200
) -> Response:
    """The response for an object that was just saved. It includes any lint warnings."""
    return object_response(stored, status, await services.policies.warnings(caller, stored))


async def _list_response(
    found: Sequence[StoredObject], headers: dict[str, str] | None = None
) -> Response:
    return await asyncio.to_thread(lambda: json_response([*map(as_json, found)], headers=headers))


@router.get(
    "/api/policies",
    tags=["Rules"],
    **describe(
        gives=list_of(STORED[RuleSpec]), parameters=[*map(query_parameter, _RULE_FILTERS), _AS_TEXT]
    ),
)
async def list_rules(caller: PolicyReader, services: AppServices, request: Request) -> Response:
    """The rules that meet every filter, in the order in which they are tried."""
    parameters = request.query_params
    sent = {key: v if len(v := parameters.getlist(key)) > 1 else v[0] for key in parameters}
    wanted = validate(categories.RuleFilter, sent)
    rules = await categories.rules_in_order(services.policies, caller)
    return await asyncio.to_thread(lambda: json_response(wanted.select(rules)))


@router.post(
    "/api/policies/bulk", tags=["Rules"], **describe(takes=categories.Switch, gives=Switched)
)
async def switch_rules(caller: Admin, services: AppServices, body: JsonBody) -> Response:
    """Enable or disable the selected rules, as one policy version."""
    wanted = validate(categories.Switch, body)
    return json_response(await categories.switch(services.policies, caller, wanted))


@router.post(
    "/api/policies/import", tags=["Rules"], **describe(takes=PolicyDocument, gives=Imported)
)
async def import_policy(caller: Admin, services: AppServices, body: ImportBody) -> Response:
    """Add or replace objects by id, as one policy version: all of them or none."""
    return json_response(await services.policies.import_(caller, body))


@router.get(
    "/api/policies/export", tags=["Rules"], **describe(gives=any_of(ExportedPolicy, RedactedPolicy))
)
async def export_policy(
    caller: PolicyReader,
    services: AppServices,
    request: Request,
    full: Annotated[bool, Query(description="Add every other kind of object.")] = False,
    redact: Redacting = False,
) -> Response:
    """The rules and entities, in the form that the import takes."""
    only_parameters(request, "full", "redact")
    exported = await services.policies.export(caller, full=full)
    if not redact:
        return Response(exported, media_type="application/json")
    # The import refuses `redacted` as an unknown key, so masked text never becomes live policy.
    document = await (await export_redactor(services, caller))(load_stored(exported.decode()))
    return json_response({"redacted": True, **document})


@router.get("/api/entities", tags=["Entities"], **describe_paged(STORED[EntitySpec]))
async def list_entities(
    caller: PolicyReader,
    services: AppServices,
    request: Request,
    type: Name | None = None,
    limit: Annotated[int | None, Query(ge=1, lt=2**31)] = None,
    cursor: Cursor = None,
    offset: Offset = None,
) -> Response:
    """Entities by type and id: all of them, unless a `limit` is given."""
    only_parameters(request, "type", "limit", "cursor", "offset")
    page = await services.policies.entities(caller, type, Paging(limit, cursor, offset))
    return await _list_response(page.items, next_page_headers(request, page.next_cursor))


async def _id(id: Annotated[Name, Path()]) -> str:
    return id


async def _category(category: Annotated[Name, Path()]) -> str:
    return category


async def _type(id: Annotated[Name, Path()]) -> str:
    return canonical_type(id)


async def _type_and_id(type: Annotated[Name, Path()], id: Annotated[Name, Path()]) -> str:
    return entity_key(type, id)


@router.get("/api/policy-templates", tags=["Templates"], **describe(gives=list_of(_ANY_TEMPLATE)))
async def list_templates(caller: PolicyReader, services: AppServices, request: Request) -> Response:
    """The built-in templates and the workspace's own."""
    only_parameters(request)
    return json_response([*(await services.policies.templates(caller)).values()])


@router.post(
    "/api/policy-templates/{id:path}/rules",
    tags=["Templates"],
    **describe(
        takes={"type": "object", "examples": [{"parameters": {"tools": ["send"], "max": 100}}]},
        gives=STORED[RuleSpec],
        status=201,
    ),
)
async def create_rule_from_template(
    caller: Admin, services: AppServices, id: Name, body: JsonBody
) -> Response:
    """Send `parameters`, and any rule fields that are to differ from the template's."""
    return await _saved_response(
        services, caller, await services.policies.create_from_template(caller, id, body), 201
    )


@router.put(
    "/api/plugin-manifest",
    tags=["Plugin manifests"],
    **describe(
        takes=patch_of(ManifestSpec, {"permissions": ["data:read:persons"]}),
        gives=STORED[ManifestSpec],
    ),
)
async def register_own_manifest(caller: Anyone, services: AppServices, body: JsonBody) -> Response:
    """A plugin declares its permissions. That grants nothing until an owner consents."""
    if caller.type != "plugin" or (isinstance(body, dict) and "requires" in body):
        raise Forbidden("this is for a plugin's own token, and only for its permissions")
    own = {"id": caller.id}
    return object_response(
        await services.policies.update(caller, ManifestSpec, caller.id, body, None, own)
    )


def _add_listing(kind: Kind, tag: str, path: str) -> None:
    described = describe(gives=list_of(STORED[kind]))

    @router.get(path, tags=[tag], name=f"list_{kind.kind}s", **described)
    async def list_all(caller: PolicyReader, services: AppServices, request: Request) -> Response:
        only_parameters(request)
        return await _list_response(await services.policies.all_of(caller, kind))


def _add_object_routes(
    kind: Kind, tag: str, path: str, address: str, read_key: Any, patch: dict[str, Any]
) -> None:
    """Adds the routes to create, read, update and delete one kind of policy object.

    `address` is the part of the path that names one object, and `read_key` is the dependency that
    turns it into the object's key. `patch` is an example update for the OpenAPI document.
    """
    key_in_path, stored, one = Depends(read_key), STORED[kind], f"{path}/{address}"
    warns_of_deletion = kind is RelationTypeSpec

    def route(verb: str, **description: Any) -> dict[str, Any]:
        return {"tags": [tag], "name": f"{verb}_{kind.kind}", **describe(**description)}

    @router.post(path, **route("create", takes=kind, gives=stored, status=201))
    async def create(caller: Admin, services: AppServices, body: JsonBody) -> Response:
        return await _saved_response(
            services, caller, await services.policies.create(caller, kind, body), 201
        )

    @router.get(one, **route("read", gives=_ANY_TEMPLATE if kind is TemplateSpec else stored))
    async def read(
        caller: PolicyReader,
        services: AppServices,
        request: Request,
        key: str = key_in_path,
        version: AsOf = None,
    ) -> Response:
        only_parameters(request, "version")
        try:
            return object_response(await services.policies.get(caller, kind, key, version))
        except NotFound:
            if kind is not TemplateSpec or key not in built_in_templates():
                raise
            return json_response(built_in_as_json(key))

    @router.put(one, **route("update", takes=patch_of(kind, patch), gives=stored))
    async def update(
        caller: Admin,
        services: AppServices,
        body: JsonBody,
        key: str = key_in_path,
        if_match: IfMatch = None,
    ) -> Response:
        """Change the fields that are sent, and keep the others."""
        # A category or a setting always exists, whether or not it has a value yet.
        or_create = {ProviderSpec: {"category": key}, SettingSpec: {"id": key}}.get(kind)
        changed = await services.policies.update(caller, kind, key, body, if_match, or_create)
        return await _saved_response(services, caller, changed)

    @router.delete(one, **route("delete", gives=Deleted if warns_of_deletion else Success))
    async def delete(
        caller: Admin, services: AppServices, key: str = key_in_path, if_match: IfMatch = None
    ) -> Response:
        deleted = await services.policies.delete(caller, kind, key, if_match)
        warnings = await services.policies.warnings(caller, deleted) if warns_of_deletion else []
        return json_response({"success": True, **({"warnings": warnings} if warnings else {})})


_add_object_routes(RuleSpec, "Rules", "/api/policies", "{id:path}", _id, {"enabled": False})
_add_object_routes(
    EntitySpec,
    "Entities",
    "/api/entities",
    "{type}/{id:path}",
    _type_and_id,
    {"attributes": {"roles": ["viewer"]}},
)
_add_listing(DefinitionSpec, "Definitions", "/api/definitions")
_add_object_routes(
    DefinitionSpec, "Definitions", "/api/definitions", "{id:path}", _id, {"when": "true"}
)
_add_listing(RelationTypeSpec, "Relation types", "/api/relation-types")
_add_object_routes(
    RelationTypeSpec,
    "Relation types",
    "/api/relation-types",
    "{id:path}",
    _type,
    {"relations": {"viewer": "direct"}},
)
_add_listing(ProviderSpec, "Active providers", "/api/active-providers")
_add_object_routes(
    ProviderSpec,
    "Active providers",
    "/api/active-providers",
    "{category:path}",
    _category,
    {"pluginId": "com.corelink.gmail"},
)
_add_listing(PatternSpec, "Redaction patterns", "/api/redaction-patterns")
_add_object_routes(
    PatternSpec,
    "Redaction patterns",
    "/api/redaction-patterns",
    "{id:path}",
    _id,
    {"enabled": True},
)
_add_listing(GroupSpec, "Plugin groups", "/api/plugin-groups")
_add_object_routes(
    GroupSpec, "Plugin groups", "/api/plugin-groups", "{id:path}", _id, {"pluginIds": ["gmail"]}
)
_add_object_routes(
    TemplateSpec, "Templates", "/api/policy-templates", "{id:path}", _id, {"name": "A new name"}
)
_add_listing(ManifestSpec, "Plugin manifests", "/api/plugin-manifests")
_add_object_routes(
    ManifestSpec,
    "Plugin manifests",
    "/api/plugin-manifests",
    "{id:path}",
    _id,
    {"permissions": ["tool:*"]},
)
_add_listing(TableSpec, "Decision tables", "/api/policy-tables")
_add_object_routes(
    TableSpec, "Decision tables", "/api/policy-tables", "{id:path}", _id, {"id": "email"}
)
_add_listing(SettingSpec, "Policy settings", "/api/policy-settings")
_add_object_routes(
    SettingSpec, "Policy settings", "/api/policy-settings", "{id}", _id, {"value": False}
)
