"""What the app's users send."""

from datetime import UTC, datetime
from typing import Any, Literal, Self

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, model_validator

from pdp.client import relationship

MAX_ID = 2**31 - 1
# It leaves out `*`, which in a relationship stands for every user.
USER_NAME = r"^[a-z0-9_.@-]{1,64}$"
_EARLIEST, _LATEST = (datetime(year, 1, 1, tzinfo=UTC) for year in (2000, 3000))


class Named(BaseModel):
    name: str = Field(pattern=r"^[^\x00]{1,200}$")


class Share(BaseModel):
    """Makes one user, or the members of one group, viewers or editors."""

    # A misspelt `until` must not make a share that never ends.
    model_config = ConfigDict(extra="forbid")

    user: str | None = Field(None, pattern=USER_NAME)
    group: int | None = Field(None, ge=1, le=MAX_ID)
    # Never take any relation from a user: `owner` or `parent` would give the resource away.
    relation: Literal["viewer", "editor"] = "viewer"
    until: AwareDatetime | None = Field(None, gt=_EARLIEST, lt=_LATEST)

    @model_validator(mode="after")
    def _names_one_subject(self) -> Self:
        if (self.user is None) == (self.group is None):
            raise ValueError("give either user or group")
        return self

    def of(self, resource: tuple[str, int]) -> dict[str, Any]:
        """The relationship that shares `resource`."""
        subject: Any = ("user", self.user) if self.user else ("group", self.group, "member")
        return relationship(resource, self.relation, subject, expires_at=self.until)
