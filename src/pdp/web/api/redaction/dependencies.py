"""Sets redaction up for a route, with the workspace's patterns. Exports and reports use it too."""

from typing import Annotated, Any

from fastapi import Query

from pdp.audit.log import reported
from pdp.audit.log.export import Redact
from pdp.audit.log.masking import masked
from pdp.auth.callers import Caller
from pdp.base.errors import BadInput
from pdp.base.formats import strict_json
from pdp.policies.compiler import compile_pattern
from pdp.policies.schemas import PatternSpec
from pdp.redaction.workers import ScanOptions
from pdp.web.api.redaction.schemas import (
    Choice,
)
from pdp.web.services import Services

Redacting = Annotated[bool, Query(description="Mask personal data and secrets, for outsiders.")]


async def scan_options(services: Services, caller: Caller, choice: Choice) -> ScanOptions:
    """The detectors, patterns and names to scan for. Raises `BadInput` for one that cannot run."""
    if choice.patterns is None:
        patterns = tuple((await services.snapshots.current(caller.workspace)).patterns.values())
    else:
        stored = {s.key: s.body for s in await services.policies.all_of(caller, PatternSpec)}
        for n, name in enumerate(choice.patterns):
            if name not in stored:
                raise BadInput("is not the id of a redaction pattern", ("patterns", n))
        patterns = tuple(
            compile_pattern(strict_json.load_stored(stored[p])) for p in choice.patterns
        )
    detectors = None if choice.detectors is None else tuple(choice.detectors)
    options = ScanOptions(detectors, patterns, tuple(choice.names), choice.allow_list.compiled())
    services.redactor.detectors_of(options)
    return options


async def export_redactor(services: Services, caller: Caller) -> Redact:
    """The function that masks secrets and personal data in an export with `redact=true`."""
    options = await scan_options(services, caller, Choice())

    async def redacted(data: Any) -> Any:
        return (await services.redactor.redact(masked(data, "", []), options)).data

    return redacted


async def summary_redactor(services: Services, caller: Caller) -> reported.Redact:
    """The function that redacts the summary in the reported result of a REDACT decision."""
    patterns = tuple((await services.snapshots.current(caller.workspace)).patterns.values())

    async def redacted(text: str, detectors: list[str] | None) -> str:
        options = ScanOptions(None if detectors is None else tuple(detectors), patterns)
        return str((await services.redactor.redact(text, options)).data)

    return redacted
