"""Masks the secrets in an approval request, and restores them after a reviewer's edit.

Throughout, `real` is a value with its secrets, `shown` is the masked form that the reviewer saw,
and `edited` is what the reviewer sent back.
"""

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
_LOOKS_LIKE_CODE = re.compile(r"[;|&`<>()\n\r]|\$\{|\S\s+\S+\s+\S")


def masked_copy(value: Any) -> Any:
    """The value with its secrets masked, as they are in the audit log."""
    return masked(value, "", [])


def hidden_request(request: Request) -> Request:
    # A caller finds its request by the actor's id and type, so they stay even if they look secret.
    who = {key: request.actor[key] for key in ("actor_id", "actor_type")}
    return replace(
        request,
        actor=masked_copy(request.actor) | who,
        resource=masked_copy(request.resource),
        args=masked_copy(request.args),
        context=masked_copy(request.context),
    )


def hides_code(real: Any) -> bool:
    """Whether a mask inside a text covers something that a shell or a database could run.

    An agent could send `echo Cookie: a; rm -r /`. All that follows `Cookie:` is masked as a secret,
    so the reviewer would not see the `rm`.
    """
    budget = Budget()
    shown = masked(real, "", [], budget)
    # Once the masking budget runs out, whole values are masked, so any of them could hide code.
    return budget.has_run_out or _hides_code(shown, real)


def _hides_code(shown: Any, real: Any) -> bool:
    if shown == real:
        return False
    if shown == MASK:
        # A value that is masked because of its key, such as `password`, is taken to be a secret.
        # Only a value that is masked because of its own text is suspect.
        is_by_text = (
            type(real) is str and "PRIVATE KEY" not in real[:50] and masked_copy(real) == MASK
        )
        return is_by_text and bool(_LOOKS_LIKE_CODE.search(real))
    if type(shown) is dict:
        shown, real = ([*fields, *fields.values()] for fields in (shown, real))
    if type(shown) is list:
        return any(map(_hides_code, shown, real))
    if documents := _as_json(shown, real):
        return _hides_code(*documents)
    secrets = _secrets_in(shown, real)
    return not secrets or any(map(_LOOKS_LIKE_CODE.search, secrets))


def unmasked_copy(edited: dict[str, Any], real: dict[str, Any]) -> dict[str, Any]:
    """Puts the real secret back for each mask left in `edited`, an edit of `hidden(real)`."""
    result: dict[str, Any] = _restored(edited, masked_copy(real), real, _FIELD)
    # An edit must not unmask a secret. In {"name": "Authorization", "value": MASK}, changing the
    # name would make the restored value visible.
    if _unpacked(masked_copy(result)) != _unpacked(masked_copy(edited)):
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
        origins = _original_indexes(edited, [item for item, _ in pairs], place)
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
    """The parsed texts, if each is a string that holds a JSON object or array. Otherwise empty.

    Masking serialises such strings again, so they cannot be compared as text.
    """
    if all(type(text) is str and text.lstrip()[:1] in ("{", "[") for text in texts):
        with suppress(BadInput, UnicodeError):
            return [parse(text.encode()) for text in texts]
    return []


def _unpacked(value: Any) -> Any:
    """The value with any JSON inside its strings parsed, so that comparisons ignore spacing."""
    if type(value) is dict:
        return {key: _unpacked(item) for key, item in value.items()}
    if type(value) is list:
        return list(map(_unpacked, value))
    return _unpacked(documents[0]) if (documents := _as_json(value)) else value


def _original_indexes(edited: list[Any], shown: list[Any], place: Location) -> dict[int, int]:
    """Maps the index of each masked item in `edited` to its index in `shown`.

    The reviewer may have moved or removed items.
    """
    before, after = ([n for n, v in enumerate(items) if _has_mask(v)] for items in (shown, edited))
    shown_by_digest: dict[bytes, list[int]] = {}
    for n in before:
        shown_by_digest.setdefault(fingerprint(shown[n]), []).append(n)
    edited_by_digest: dict[bytes, list[int]] = {}
    for n in after:
        edited_by_digest.setdefault(fingerprint(edited[n]), []).append(n)
    origins: dict[int, int] = {}
    for digest, indexes in edited_by_digest.items():
        if len(indexes) == len(shown_by_digest.get(digest, ())):
            origins.update(zip(indexes, shown_by_digest[digest], strict=True))
    # The remaining items were edited, or look just like others. Only their order identifies them.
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
