"""Logs one JSON object a line to standard error, for our own code and for libraries."""

import logging
import sys
import traceback

import structlog
from structlog.typing import EventDict, Processor, WrappedLogger

log: structlog.stdlib.BoundLogger = structlog.get_logger("pdp")


def _exception_without_message(_logger: WrappedLogger, _method: str, entry: EventDict) -> EventDict:
    """Log an exception's type and stack. Its message may quote a request, so it is left out."""
    entry.pop("color_message", None)
    if raised := entry.pop("exc_info", None):
        error = raised[1] if isinstance(raised, tuple) else sys.exception()
        if error is not None:
            frames = traceback.extract_tb(error.__traceback__)
            entry["exception"] = type(error).__qualname__
            entry["stack"] = [f"{f.filename}:{f.lineno} {f.name}" for f in frames]
    return entry


def configure(level: str) -> None:
    shared: list[Processor] = [
        structlog.stdlib.add_log_level,
        structlog.processors.TimeStamper(fmt="iso", utc=True),
        _exception_without_message,
    ]
    structlog.configure(
        processors=[
            structlog.stdlib.filter_by_level,
            *shared,
            structlog.stdlib.ProcessorFormatter.wrap_for_formatter,
        ],
        logger_factory=structlog.stdlib.LoggerFactory(),
        wrapper_class=structlog.stdlib.BoundLogger,
    )
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            processor=structlog.processors.JSONRenderer(), foreign_pre_chain=shared
        )
    )
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("pdp").setLevel(level.upper())
