"""Many requests in one call, native or AuthZEN. They share one policy version and one commit."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from pdp.auth.callers import Caller
from pdp.base.errors import BadInput, TooLarge
from pdp.base.formats.strict_json import dump
from pdp.decisions.pipeline import Pipeline
from pdp.engine import Effect, Request
from pdp.engine.request_body import optional_object
from pdp.settings import Settings

SEMANTICS: dict[str, Effect | None] = {
    "execute_all": None,
    "deny_on_first_deny": "deny",
    "permit_on_first_permit": "permit",
}
# Each item is logged with its own copy of the defaults, so a small body could fill the disk. All
# the copies together may be this many times the size of the largest body allowed.
_MAX_GROWTH = 16


@dataclass(frozen=True)
class Batch:
    items: list[Any]
    stop_at: Effect | None
    with_context: bool

    @classmethod
    def read(cls, body: Any, defaults: Collection[str], settings: Settings) -> "Batch":
        """Parses a batch, and fills each item with the top-level fields named in `defaults`.

        An item's own field replaces the default entirely. The two are not merged.
        """
        if type(body) is not dict:
            raise BadInput("the body must be a JSON object")
        options = optional_object(body, "options", ())
        semantic = options.get("evaluations_semantic")
        if semantic is not None and (type(semantic) is not str or semantic not in SEMANTICS):
            place = ("options", "evaluations_semantic")
            raise BadInput(f"must be one of {', '.join(SEMANTICS)}", place)
        items = [] if body.get("evaluations") is None else body["evaluations"]
        if type(items) is not list:
            raise BadInput("must be a list", ("evaluations",))
        if len(items) > settings.max_batch_items:
            raise TooLarge(
                f"a batch has at most {settings.max_batch_items} items (PDP_MAX_BATCH_ITEMS)"
            )
        shared = {name: body[name] for name in defaults if body.get(name) is not None}
        if len(dump(shared)) * len(items) > _MAX_GROWTH * settings.max_body_bytes:
            raise TooLarge(
                f"the defaults, once for each item, exceed {_MAX_GROWTH} times PDP_MAX_BODY_BYTES"
            )
        filled = [
            shared | {name: value for name, value in item.items() if value is not None}
            if type(item) is dict
            else item
            for item in items
        ]
        return cls(filled, SEMANTICS.get(semantic or ""), options.get("include_context") is True)

    async def evaluate(
        self, pipeline: Pipeline, caller: Caller, read: Callable[[Any], Request], key: str | None
    ) -> list[Mapping[str, Any]]:
        """Returns the answers in the items' order. An invalid item gets a deny with an `error`."""
        parsed: list[Request | BadInput] = []
        for item in self.items:
            try:
                parsed.append(pipeline.with_known_purpose(read(item)))
            except BadInput as error:
                parsed.append(error)
                if self.stop_at == "deny":
                    break
        requests = [item for item in parsed if isinstance(item, Request)]
        decided = iter(
            await pipeline.evaluate(caller, requests, key, self.stop_at) if requests else ()
        )
        answers: list[Mapping[str, Any]] = []
        for item in parsed:
            is_invalid = isinstance(item, BadInput)
            answers.append({"effect": "deny", "error": str(item)} if is_invalid else next(decided))
            if answers[-1]["effect"] == self.stop_at:
                break
        return answers
