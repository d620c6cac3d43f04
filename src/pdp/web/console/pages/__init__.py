"""One module for each part of the console. Importing one adds its routes."""

from pdp.web.console.pages import (
    alerts,
    approvals,
    audit,
    editor,
    my_data,
    overview,
    playground,
    proposals,
    redaction,
    reports,
    rules,
    sign_in,
    versions,
)

__all__ = [
    "alerts",
    "approvals",
    "audit",
    "editor",
    "my_data",
    "overview",
    "playground",
    "proposals",
    "redaction",
    "reports",
    "rules",
    "sign_in",
    "versions",
]
