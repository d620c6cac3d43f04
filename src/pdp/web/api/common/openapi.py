"""Builds the OpenAPI document.

Routes parse their own bodies, strictly, so FastAPI cannot infer their schemas. Each route declares
them with `describe`.
"""

from typing import Any

from fastapi import FastAPI
from fastapi.routing import APIRoute
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from pdp.web.api.common.problems import MEDIA_TYPE, ProblemDetails

_REFERENCE = "#/components/schemas/{model}"
_referenced_models: dict[type[BaseModel], None] = {}

Shape = type[BaseModel] | dict[str, Any]


def reference(model: type[BaseModel]) -> dict[str, Any]:
    """A `$ref` to the model. This also registers the model for the document's components."""
    _referenced_models[model] = None
    return {"$ref": _REFERENCE.format(model=model.__name__)}


def _schema(shape: Shape) -> dict[str, Any]:
    return shape if isinstance(shape, dict) else reference(shape)


def list_of(shape: Shape) -> dict[str, Any]:
    return {"type": "array", "items": _schema(shape)}


def any_of(*shapes: Shape) -> dict[str, Any]:
    return {"anyOf": [*map(_schema, shapes)]} if len(shapes) > 1 else _schema(shapes[0])


def patch_of(model: type[BaseModel], example: dict[str, Any]) -> dict[str, Any]:
    """The schema of a partial update. An omitted field keeps its value, so none has a default."""
    reference(model)
    fields = model.model_json_schema(ref_template=_REFERENCE)["properties"]
    for field in fields.values():
        field.pop("default", None)
    return {"type": "object", "properties": fields, "examples": [example]}


def _content(shape: Shape) -> dict[str, Any]:
    return {"application/json": {"schema": _schema(shape)}}


def describe(
    *,
    takes: Shape | None = None,
    gives: Shape | None = None,
    optional: bool = False,
    status: int = 200,
    examples: dict[str, Any] | None = None,
    parameters: list[dict[str, Any]] | None = None,
    headers: dict[str, str] | None = None,
) -> dict[str, Any]:
    """Keyword arguments for a route's decorator, which document its request and response.

    `takes` is the request's body, and `optional` lets a caller omit it. `gives` is the response's
    body, and `headers` describes the response's headers.
    """
    extra: dict[str, Any] = {}
    if takes is not None:
        extra["requestBody"] = {"required": not optional, "content": _content(takes)}
    if examples:
        named = {name: {"value": value} for name, value in examples.items()}
        extra["requestBody"]["content"]["application/json"]["examples"] = named
    if gives is not None:
        extra["responses"] = {str(status): {"content": _content(gives)}}
    if headers:
        extra["responses"][str(status)]["headers"] = {
            name: {"description": text, "schema": {"type": "string"}}
            for name, text in headers.items()
        }
    if parameters:
        extra["parameters"] = parameters
    return {"openapi_extra": extra, "status_code": status, "response_model": None}


def takes_body(route: APIRoute) -> bool:
    """Whether the route was described with `takes`, and so reads its body itself."""
    return "requestBody" in (route.openapi_extra or {})


def query_parameter(name: str, description: str = "", **schema: Any) -> dict[str, Any]:
    schema = {"type": "string", **schema}
    return {"name": name, "in": "query", "description": description, "schema": schema}


def install(app: FastAPI) -> None:
    """Adds our models and errors to the app's OpenAPI document. Call it after adding routes."""
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        if app.openapi_schema is None:
            app.openapi_schema = _completed(generate())
        return app.openapi_schema

    app.openapi = openapi  # type: ignore[method-assign]


def _completed(document: dict[str, Any]) -> dict[str, Any]:
    problem = {
        "description": "The call was refused.",
        "content": {MEDIA_TYPE: {"schema": reference(ProblemDetails)}},
    }
    for path in document["paths"].values():
        for operation in path.values():
            # FastAPI documents a 422 for a bad parameter, but we answer 400, as for any bad input.
            operation["responses"].pop("422", None)
            operation["responses"] |= {"4XX": problem, "503": problem}
    _, found = models_json_schema(
        [(m, "validation") for m in _referenced_models], ref_template=_REFERENCE
    )
    schemas = document.setdefault("components", {}).setdefault("schemas", {})
    for unused in ("HTTPValidationError", "ValidationError"):
        schemas.pop(unused, None)
    schemas.update(found["$defs"])
    return document
