"""Reading the OpenAPI document."""

from pdp.app import create_routes

PUBLISHED = create_routes().openapi()
OPERATIONS = [
    (method.upper(), path) for path, methods in PUBLISHED["paths"].items() for method in methods
]


def closed(part):
    """Returns a schema that forbids undeclared fields.

    The published schema allows them, to leave room for later releases.
    """
    if isinstance(part, list):
        return [*map(closed, part)]
    if not isinstance(part, dict):
        return part
    is_model = part.get("type") == "object" and "properties" in part
    copied = {key: value if key == "examples" else closed(value) for key, value in part.items()}
    return {"additionalProperties": False} | copied if is_model else copied


def resolved(schema):
    name = schema.get("$ref", "").rpartition("/")[2]
    return PUBLISHED["components"]["schemas"][name] if name else schema


def fields_of(schema, at=()):
    """Yields the path to every field that a schema declares, at any depth."""
    schema = resolved(schema)
    yield at
    for choice in (*schema.get("anyOf", ()), *schema.get("oneOf", ())):
        yield from fields_of(choice, at)
    for name, field in schema.get("properties", {}).items():
        yield from fields_of(field, (*at, name))
    if "items" in schema:
        yield from fields_of(schema["items"], (*at, 0))
    if isinstance(schema.get("additionalProperties"), dict):
        yield from fields_of(schema["additionalProperties"], (*at, "key"))


def says_something(schema):
    schema = resolved(schema)
    if parts := schema.get("anyOf") or ([schema["items"]] if "items" in schema else None):
        return all(map(says_something, parts))
    return bool(schema.get("properties")) or schema.get("type") == "string"
