"""A relationship as people write it: over REST, and in a decision table."""

from datetime import datetime
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from pdp.base.errors import BadInput
from pdp.base.formats.documents import Document, Name, checked, trimmed
from pdp.base.formats.times import parse_moment
from pdp.engine.model import canonical_type
from pdp.engine.relations.model import EVERYONE, MAX_ID_BYTES, MAX_TYPE_BYTES, Relationship


def _id(value: str) -> str:
    if len(value.encode()) > MAX_ID_BYTES:
        raise ValueError(f"is longer than {MAX_ID_BYTES:,} bytes in UTF-8")
    return value


def _type(value: str) -> str:
    if len(value.encode()) > MAX_TYPE_BYTES:
        raise ValueError(f"is longer than {MAX_TYPE_BYTES} bytes in UTF-8")
    if value != trimmed(value):
        raise ValueError("starts or ends with a space, so requests would not match it")
    return value


TypeName = Annotated[Name, AfterValidator(_type)]
_Id = Annotated[Name, AfterValidator(_id)]


def _is_none(value: Any) -> bool:
    return value is None


class ResourceRef(Document):
    type: TypeName
    id: _Id

    @field_validator("id")
    @classmethod
    def _is_one_resource(cls, value: str) -> str:
        if value == EVERYONE:
            raise ValueError("* stands for everyone only in a subject; name one resource")
        return value


class SubjectRef(Document):
    type: TypeName
    id: _Id = Field(description="`*` is everyone of the type.")
    relation: Name | None = Field(
        None, description="The subject is everyone who has this relation.", exclude_if=_is_none
    )

    @model_validator(mode="after")
    def _everyone_is_plain(self) -> Self:
        with checked():
            if self.relation and self.id == EVERYONE:
                raise BadInput("cannot be given with the id *", ("relation",))
        return self


class RelationshipSpec(Document):
    resource: ResourceRef
    relation: Name
    subject: SubjectRef
    expires_at: Name | None = Field(None, description="From this time on, it gives nothing.")

    @field_validator("resource", "subject", mode="before")
    @classmethod
    def _is_not_text(cls, value: Any) -> Any:
        if isinstance(value, str):
            raise ValueError('must be an object, such as {"type": "user", "id": "ann"}')
        return value

    @field_validator("expires_at")
    @classmethod
    def _is_a_time(cls, value: str) -> str:
        with checked():
            parse_moment(value)
        return value

    @property
    def relationship(self) -> Relationship:
        resource, subject = self.resource, self.subject
        return Relationship(
            *(canonical_type(resource.type), resource.id, self.relation),
            *(canonical_type(subject.type), subject.id, subject.relation or ""),
        )

    @property
    def expiry(self) -> datetime | None:
        return parse_moment(self.expires_at) if self.expires_at else None
