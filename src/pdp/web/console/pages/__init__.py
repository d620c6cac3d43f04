"""One module for each part of the console. Importing one adds its routes."""

from pdp.web.console.pages import (
    approvals,
    audit,
    editor,
    my_data,
    overview,
    playground,
    redaction,
    reports,
    rules,
    sign_in,
    versions,
)

__all__ = [
    "approvals",
    "audit",
    "editor",
    "my_data",
    "overview",
    "playground",
    "redaction",
    "reports",
    "rules",
    "sign_in",
    "versions",
]
