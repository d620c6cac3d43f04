"""What people send to change and to list relationships."""

from pydantic import ConfigDict, Field

from pdp.base.formats.documents import Document, Name
from pdp.engine import canonical_type
from pdp.engine.relations.schemas import RelationshipSpec


class RelationshipChanges(Document):
    """Both lists are applied, or neither is."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "write": [
                        {
                            "resource": {"type": "document", "id": "plan"},
                            "relation": "viewer",
                            "subject": {"type": "user", "id": "ann"},
                        }
                    ]
                }
            ]
        }
    )

    write: list[RelationshipSpec] = Field([], description="One that exists gets the new expiry.")
    delete: list[RelationshipSpec] = Field([], description="One that does not exist is skipped.")


class RelationshipFilter(Document):
    resource_type: Name | None = None
    resource_id: Name | None = None
    relation: Name | None = None
    subject_type: Name | None = None
    subject_id: Name | None = None
    subject_relation: Name | None = None

    def columns(self) -> dict[str, str]:
        """The value that each filtered column must have."""
        return {
            name: canonical_type(value) if name.endswith("_type") else value
            for name, value in self
            if value is not None
        }
