"""Compares two OpenAPI documents for what would break a caller of the older."""

from collections import defaultdict
from dataclasses import dataclass, field

ANY = "any"


@dataclass
class Field:
    """What may stand at one place in a request or an answer, over all of a schema's branches."""

    types: set = field(default_factory=set)
    choices: set = field(default_factory=set)
    is_free: bool = False
    """Whether a branch allows values other than `choices`."""
    is_required: bool = False


def _read(document, schema, path, fields, inside=()):
    if reference := schema.get("$ref"):
        if reference not in inside:
            named = document["components"]["schemas"][reference.rpartition("/")[2]]
            _read(document, named, path, fields, (*inside, reference))
        return
    if branches := schema.get("anyOf") or schema.get("oneOf") or schema.get("allOf"):
        for branch in branches:
            _read(document, branch, path, fields, inside)
        return
    here, kind = fields[path], schema.get("type", ANY)
    here.types.add(kind)
    choices = schema.get("enum", [schema["const"]] if "const" in schema else [])
    here.choices.update(choices)
    here.is_free |= not choices and kind != "null"
    for name, inner in schema.get("properties", {}).items():
        fields[f"{path}.{name}"].is_required |= name in schema.get("required", ())
        _read(document, inner, f"{path}.{name}", fields, inside)
    for keyword, step in (("items", "[]"), ("additionalProperties", ".*")):
        if isinstance(schema.get(keyword), dict):
            _read(document, schema[keyword], path + step, fields, inside)


def operations(document):
    """For each `METHOD /path`, the fields of its request and those of its answers, by path."""
    found = {}
    for address, methods in document["paths"].items():
        for method, operation in methods.items():
            sent, answered = defaultdict(Field), defaultdict(Field)
            for parameter in operation.get("parameters", ()):
                path = f"{parameter['in']}:{parameter['name']}"
                sent[path].is_required = parameter.get("required", False)
                _read(document, parameter["schema"], path, sent)
            body = operation.get("requestBody", {})
            for media, content in body.get("content", {}).items():
                sent[media].is_required = body.get("required", False)
                _read(document, content.get("schema", {}), media, sent)
            for status, response in operation["responses"].items():
                for media, content in response.get("content", {}).items():
                    _read(document, content.get("schema", {}), f"{status} {media}", answered)
            found[f"{method.upper()} {address}"] = sent, answered
    return found


def _request_breaks(old, new):
    """Today's server must take all that the old one took, and ask for no more."""
    for path, was in old.items():
        if (now := new.get(path)) is None:
            yield f"{path} is no longer taken"
        elif ANY not in now.types and (lost := was.types - now.types):
            yield f"{path} can no longer be {sorted(lost)}"
        elif not now.is_free and (was.is_free or was.choices - now.choices):
            yield f"{path} has fewer choices"
    for path, now in new.items():
        parent = path.rpartition(".")[0]
        was_required = path in old and old[path].is_required
        if now.is_required and not was_required and (not parent or parent in old):
            yield f"{path} is now required"


def _answer_breaks(old, new):
    """Today's answers must have all that the old ones had, in a type that a caller expects."""
    for path, was in old.items():
        if (now := new.get(path)) is None:
            yield f"{path} is no longer answered"
        elif ANY not in was.types and (added := now.types - was.types):
            yield f"{path} can now be {sorted(added)}"
        elif was.is_required and not now.is_required:
            yield f"{path} can now be absent"


def breaks(old_document, new_document):
    today = operations(new_document)
    for name, (sent, answered) in operations(old_document).items():
        if name not in today:
            yield f"{name} is gone"
            continue
        found = (*_request_breaks(sent, today[name][0]), *_answer_breaks(answered, today[name][1]))
        yield from (f"{name}: {line}" for line in found)
