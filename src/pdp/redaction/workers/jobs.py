"""A redaction job, which runs the same way in the service's process and in a worker."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

from pdp.redaction import ScanOptions
from pdp.redaction.scripts import LATIN


def load_detectors() -> None:
    """Does the slow part of a process's first job: reading the vocabulary."""
    import_module("pdp.redaction.documents")


@dataclass(frozen=True)
class Job:
    """A call of scan, redact, sanitise or rehydrate, which is pickled to send it to a worker.

    `task` names the function, and `options` holds its remaining arguments.
    """

    task: str
    data: Any
    wanted: ScanOptions
    model: str | None
    options: tuple[Any, ...]

    def run(self) -> Any:
        # Imported here, so that a service that redacts nothing does not pay for it at start.
        from pdp.redaction import documents, finder, sanitising
        from pdp.redaction.workers.name_model import load

        recognise = load(self.model).recognise if self.model else None
        match self.task:
            case "scan":
                # Tuples, which the event loop unpickles many times faster than objects.
                found = finder.scan(self.data, self.wanted, recognise)
                return [(finding.type, finding.start, finding.end) for finding in found]
            case "redact":
                mode, known = self.options
                return documents.redact(self.data, self.wanted, mode, known, recognise)
            case "sanitise":
                (max_words,) = self.options
                scripts = load(self.model).scripts if self.model else LATIN
                return sanitising.sanitise(self.data, self.wanted, max_words, recognise, scripts)
            case _:
                return documents.rehydrate(self.data, *self.options)
