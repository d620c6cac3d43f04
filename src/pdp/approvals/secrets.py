"""Hides a request's secrets from its readers, and carries them through a reviewer's edit."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

from pdp.audit.log.masking import MASK, Budget, masked
from pdp.base.errors import BadInput, Location
from pdp.base.formats.documents import texts_in
from pdp.base.formats.strict_json import dump_text, fingerprint, parse
from pdp.engine import Request

_FIELD = ("approvedArgs",)
_COULD_RUN = re.compile(r"[;|&`<>()\n\r]|\$\{|\S\s+\S+\s+\S")


def hidden(value: Any) -> Any:
    """With its secrets masked, as they are in the audit log."""
    return masked(value, "", [])


def hidden_request(request: Request) -> Request:
    # A caller must still find its request by these, whatever they look like.
    who = {key: request.actor[key] for key in ("actor_id", "actor_type")}
    return replace(
        request,
        actor=hidden(request.actor) | who,
        resource=hidden(request.resource),
        args=hidden(request.args),
        context=hidden(request.context),
    )


def hides_code(real: Any) -> bool:
    """Whether a mask inside a text covers something that a shell or a database could run.

    An agent could write `echo Cookie: a; rm -r /`, of which its reviewer sees only the start.
    """
    budget = Budget()
    shown = masked(real, "", [], budget)
    # Past the budget, whole values are masked, whatever they hold.
    return budget.has_run_out or _hides_code(shown, real)


def _hides_code(shown: Any, real: Any) -> bool:
    if shown == real:
        return False
    if shown == MASK:
        # Under a key such as `password`, anything is a secret. Elsewhere its own text made it one.
        is_by_text = type(real) is str and "PRIVATE KEY" not in real[:50] and hidden(real) == MASK
        return is_by_text and bool(_COULD_RUN.search(real))
    if type(shown) is dict:
        shown, real = ([*fields, *fields.values()] for fields in (shown, real))
    if type(shown) is list:
        return any(map(_hides_code, shown, real))
    if documents := _as_json(shown, real):
        return _hides_code(*documents)
    secrets = _secrets_in(shown, real)
    return not secrets or any(map(_COULD_RUN.search, secrets))


def restored(edited: dict[str, Any], real: dict[str, Any]) -> dict[str, Any]:
    """`edited` is a reviewer's edit of `hidden(real)`. Each mask that is left gets its secret."""
    result: dict[str, Any] = _restored(edited, hidden(real), real, _FIELD)
    # Renaming the `Authorization` of a name and value pair would put its value on show.
    if _unpacked(hidden(result)) != _unpacked(hidden(edited)):
        raise BadInput("this edit would uncover a masked secret; leave it as it was", _FIELD)
    return result


def _restored(edited: Any, shown: Any, real: Any, place: Location) -> Any:
    if not _has_mask(edited):
        return edited
    if fingerprint(edited) == fingerprint(shown):
        return real
    if type(edited) is dict:
        shown, real = (shown, real) if type(shown) is dict else ({}, {})
        # A key can hold a secret too. Masking keeps the keys' order.
        keys, result = dict(zip(shown, real, strict=True)), {}
        for key, item in edited.items():
            was = keys.get(key, key)
            result[was] = _restored(item, shown.get(key), real.get(was), (*place, key))
        return result
    if type(edited) is list:
        pairs = list(zip(shown, real, strict=True)) if type(shown) is list else []
        origins = _origins(edited, [item for item, _ in pairs], place)
        was = [pairs[origins[n]] if n in origins else (None, None) for n in range(len(edited))]
        return [_restored(v, was[n][0], was[n][1], (*place, n)) for n, v in enumerate(edited)]
    if documents := _as_json(edited, shown, real):
        return dump_text(_restored(documents[0], documents[1], documents[2], place))
    secrets = _secrets_in(shown, real)
    first, *others = edited.split(MASK)
    if len(secrets) != len(others):
        raise BadInput(f"has a {MASK} that stands for no secret of the request; type it", place)
    return first + "".join(secret + text for secret, text in zip(secrets, others, strict=True))


def _has_mask(value: Any) -> bool:
    return any(MASK in text for text in texts_in(value))


def _as_json(*texts: Any) -> list[Any]:
    """Their values, if each is a JSON object or array in a string. Masking rewrites those."""
    if all(type(text) is str and text.lstrip()[:1] in ("{", "[") for text in texts):
        with suppress(BadInput, UnicodeError):
            return [parse(text.encode()) for text in texts]
    return []


def _unpacked(value: Any) -> Any:
    """With the JSON inside its strings parsed, so that spacing makes no difference."""
    if type(value) is dict:
        return {key: _unpacked(item) for key, item in value.items()}
    if type(value) is list:
        return list(map(_unpacked, value))
    return _unpacked(documents[0]) if (documents := _as_json(value)) else value


def _origins(edited: list[Any], shown: list[Any], place: Location) -> dict[int, int]:
    """For each item with a mask, its place before the edit. Items may have moved or gone."""
    before, after = ([n for n, v in enumerate(items) if _has_mask(v)] for items in (shown, edited))
    alike: dict[bytes, list[int]] = {}
    for n in before:
        alike.setdefault(fingerprint(shown[n]), []).append(n)
    kept: dict[bytes, list[int]] = {}
    for n in after:
        kept.setdefault(fingerprint(edited[n]), []).append(n)
    origins: dict[int, int] = {}
    for looks, places in kept.items():
        if len(places) == len(alike.get(looks, ())):
            origins.update(zip(places, alike[looks], strict=True))
    # What is left was changed, or looks like its neighbours. Only its order can identify it.
    taken = set(origins.values())
    before, after = [n for n in before if n not in taken], [n for n in after if n not in origins]
    if before and after and len(before) != len(after):
        raise BadInput("we cannot tell which secrets you kept; edit these items in place", place)
    return origins | dict(zip(after, before, strict=False))


def _secrets_in(shown: Any, real: Any) -> list[str]:
    """The parts of the text `real` that are masked in the text `shown`."""
    if type(shown) is not str or type(real) is not str or MASK not in shown:
        return []
    first, *between, last = shown.split(MASK)
    if not (real.startswith(first) and real.endswith(last)):
        return []
    rest, secrets = real[len(first) : len(real) - len(last)], []
    for text in between:
        secret, found, rest = rest.partition(text) if text else ("", "", "")
        if not found:
            return []
        secrets.append(secret)
    return [*secrets, rest]
