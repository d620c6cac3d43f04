"""The app's own tables. None says who may see what: pdp holds that, as relationships."""

from sqlalchemy import ForeignKey
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column


class Table(DeclarativeBase):
    # Postgres never gives out an id twice, so a new row cannot inherit an old row's relationships.
    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str]


class Group(Table):
    __tablename__ = "groups"


class Folder(Table):
    __tablename__ = "folders"

    parent_id: Mapped[int | None] = mapped_column(ForeignKey("folders.id"))
    depth: Mapped[int] = mapped_column(default=1)


class Document(Table):
    __tablename__ = "documents"

    folder_id: Mapped[int] = mapped_column(ForeignKey("folders.id"))
    archived: Mapped[bool] = mapped_column(default=False)
