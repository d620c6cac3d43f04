"""Response schemas for relationships."""

from pydantic import Field

from pdp.web.api.common.schemas import ResponseModel


class RelationshipResource(ResponseModel):
    type: str
    id: str


class RelationshipSubject(RelationshipResource):
    relation: str = ""


class Link(ResponseModel):
    """One relationship of a chain."""

    resource: RelationshipResource
    relation: str
    subject: RelationshipSubject


class Relationship(Link):
    expires_at: str | None


class RelationshipsChanged(ResponseModel):
    written: int
    deleted: int
    unchanged: int = Field(description="Those that were already as the batch asks.")
