"""The entry point to redaction: chooses which detectors run, and in which process."""

import asyncio
from collections.abc import Mapping
from dataclasses import replace
from importlib.util import find_spec
from types import MappingProxyType
from typing import Any, cast

from pdp.base.errors import BadInput
from pdp.redaction.model import BUILT_IN, BY_MODEL, DETECTORS, Finding, Mode, Redacted, ScanOptions
from pdp.redaction.workers.jobs import Job, load_detectors
from pdp.redaction.workers.process import WorkerProcess

# Job sizes, in characters. An inline job takes a few milliseconds, and a short one up to about a
# second.
_MAX_INLINE = 2_000
_MAX_SHORT = 250_000
_MAX_SHORT_FOR_MODEL = 4_000
# What one more JSON value costs, in characters.
_PER_VALUE = 16


class Redactor:
    """Runs small jobs inline, and sends large ones and those that need the model to workers."""

    def __init__(self, model: str | None) -> None:
        self.has_model = bool(model) and all(map(find_spec, ("torch", "transformers")))
        self._model = model
        self._has_loaded = False
        # Long jobs have processes of their own, so that short ones never queue behind them.
        self._workers = {
            (uses_model, long): WorkerProcess(yielding=long)
            for uses_model in (False, True)
            for long in (False, True)
        }

    def detectors_of(self, wanted: ScanOptions) -> tuple[str, ...]:
        """Returns the detectors that will run. Raises `BadInput` for one that is not available."""
        installed = DETECTORS if self.has_model else BUILT_IN
        by_name = ("person",) if any(name.strip() for name in wanted.names) else ()
        for index, name in enumerate(wanted.detectors or ()):
            if name not in DETECTORS:
                raise BadInput(f"must be one of {', '.join(DETECTORS)}", ("detectors", index))
            if name not in installed + by_name:
                raise BadInput(
                    f"the {name} detector is not installed: it needs the ner extra and"
                    " PDP_NER_MODEL",
                    ("detectors", index),
                )
        chosen = installed if wanted.detectors is None else wanted.detectors
        return tuple(dict.fromkeys((*chosen, *by_name)))

    async def scan(self, text: str, wanted: ScanOptions) -> list[Finding]:
        found = await self._run(self._job("scan", text, wanted))
        return [Finding(*finding) for finding in found]

    async def redact(
        self,
        data: Any,
        wanted: ScanOptions,
        mode: Mode = "mask",
        placeholders: Mapping[str, str] = MappingProxyType({}),
    ) -> Redacted:
        job = self._job("redact", data, wanted, mode, dict(placeholders))
        return cast(Redacted, await self._run(job))

    async def rehydrate(self, data: Any, placeholders: Mapping[str, str]) -> Any:
        return await self._run(Job("rehydrate", data, ScanOptions(()), None, (dict(placeholders),)))

    async def sanitise(self, text: str, wanted: ScanOptions, max_words: int = 100) -> str | None:
        """Returns None if the model cannot read the text's script."""
        return cast(str | None, await self._run(self._job("sanitise", text, wanted, max_words)))

    async def close(self) -> None:
        await asyncio.gather(*(worker.close() for worker in self._workers.values()))

    def _job(self, task: str, data: Any, wanted: ScanOptions, *options: Any) -> Job:
        self.detectors_of(wanted)
        chosen = wanted.detectors
        if chosen is None:
            chosen = DETECTORS if self.has_model else BUILT_IN
        model = self._model if self.has_model and not set(chosen).isdisjoint(BY_MODEL) else None
        wanted = replace(wanted, detectors=tuple(dict.fromkeys(chosen)))
        return Job(task, data, wanted, model, options)

    async def _run(self, job: Job) -> Any:
        if job.model:
            long = _size(job.data, _MAX_SHORT_FOR_MODEL) > _MAX_SHORT_FOR_MODEL
            return await self._workers[True, long].run(job)
        size = _size((job.data, job.options, job.wanted.names), _MAX_SHORT)
        size += _size((job.wanted.allow_list.values, job.wanted.allow_list.paths), _MAX_SHORT)
        # The built-in detectors together cost about as much as ten patterns.
        size += size * len(job.wanted.patterns) // 10
        if size <= _MAX_INLINE:
            if not self._has_loaded:
                # It takes half a second, for which other requests must not wait.
                await asyncio.to_thread(load_detectors)
                self._has_loaded = True
            return job.run()
        return await self._workers[False, size > _MAX_SHORT].run(job)


def _size(data: Any, enough: int) -> int:
    """Estimates the size in characters. Stops above `enough`, as it runs on the event loop."""
    size, waiting = 0, [data]
    while waiting and size <= enough:
        value = waiting.pop()
        if isinstance(value, str):
            size += len(value)
        elif isinstance(value, dict | list | tuple):
            size += len(value) * _PER_VALUE
            if size <= enough:
                waiting += [*value, *value.values()] if isinstance(value, dict) else value
        elif isinstance(value, int):
            size += value.bit_length() // 3
    return size
