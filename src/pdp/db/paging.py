"""Reading a list one page at a time, by cursor or by offset."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, Generic, NamedTuple, TypeVar

from sqlalchemy import BigInteger, ColumnElement, literal, tuple_
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.base.errors import BadInput
from pdp.base.formats.cursors import Cursors
from pdp.db.database import stream_rows
from pdp.db.tables import Query

T = TypeVar("T")
U = TypeVar("U")


@dataclass(frozen=True)
class Paging:
    """The page that a caller asks for. Without a `limit`, it runs to the end of the list."""

    limit: int | None
    cursor: str | None = None
    offset: int | None = None

    def __post_init__(self) -> None:
        if self.cursor and self.offset is not None:
            raise BadInput("cannot be used with cursor; send one of them", ("offset",))


@dataclass(frozen=True)
class Page(Generic[T]):
    items: Sequence[T]
    next_cursor: str | None
    """None on the last page."""

    @classmethod
    def cut(cls, items: Sequence[T], limit: int | None, cursor_of: Callable[[T], str]) -> "Page[T]":
        """Makes a page of the first `limit` items. Pass at least one extra if the list has more."""
        if limit is None or len(items) <= limit:
            return cls(items, None)
        return cls(items[:limit], cursor_of(items[limit - 1]))

    def map(self, convert: Callable[[T], U]) -> "Page[U]":
        return Page([*map(convert, self.items)], self.next_cursor)


class SortColumn(NamedTuple):
    column: ColumnElement[Any]
    descending: bool = False


@dataclass(frozen=True)
class Keyset:
    """Keyset paging over a query. The sort columns must be immutable, and unique together."""

    cursors: Cursors
    order: Sequence[SortColumn]

    async def page(
        self,
        connection: AsyncConnection,
        workspace: str,
        query: Query,
        paging: Paging,
        item_of: Callable[[Sequence[Any]], T],
    ) -> Page[T]:
        """Reads one page of `query`, which must filter by workspace. `item_of` converts a row."""
        width = len(query.selected_columns)
        query = query.add_columns(*(column.label(None) for column, _ in self.order))
        query = query.order_by(*(c.desc() if descending else c for c, descending in self.order))
        if paging.cursor:
            query = query.where(_after(self.order, self.cursors.read(workspace, paging.cursor)))
        if paging.limit is not None:
            query = query.limit(literal(paging.limit + 1, BigInteger))
        rows = stream_rows(connection, query.offset(paging.offset))
        keyed = [(item_of(row[:width]), row[width:]) async for row in rows]
        page = Page.cut(keyed, paging.limit, lambda last: self.cursors.write(workspace, last[1]))
        return page.map(itemgetter(0))


def _after(order: Sequence[SortColumn], key: Sequence[Any]) -> ColumnElement[bool]:
    """The SQL condition for rows that sort after `key`."""
    (column, descending), value = order[0], key[0]
    beyond: ColumnElement[bool] = column < value if descending else column > value
    if len(order) == 1:
        return beyond
    if not any(part.descending for part in order):
        # An index scan can start right at a row comparison.
        return tuple_(*(part.column for part in order)) > tuple(key)
    # The bound on the first column is a separate term, so that an index scan can start there.
    reached: ColumnElement[bool] = column <= value if descending else column >= value
    return reached & (beyond | _after(order[1:], key[1:]))
