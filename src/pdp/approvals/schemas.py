"""The bodies that a reviewer sends."""

from typing import Any

from pydantic import ConfigDict, Field

from pdp.base.formats.documents import Document


class Comment(Document):
    comment: str | None = Field(None, max_length=10_000)


class Assent(Comment):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"approvedArgs": {"max_results": 100}}]}
    )

    approved_args: dict[str, Any] | None = Field(None, description="In place of all the arguments.")
