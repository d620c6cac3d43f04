"""One module for each part of the console. Importing one adds its routes."""

from pdp.console.pages import (
    approvals,
    audit,
    editor,
    entrance,
    history,
    oversight,
    overview,
    playground,
    privacy,
    redaction,
    rules,
)

__all__ = [
    "approvals",
    "audit",
    "editor",
    "entrance",
    "history",
    "oversight",
    "overview",
    "playground",
    "privacy",
    "redaction",
    "rules",
]
