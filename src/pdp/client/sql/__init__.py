"""Turns a plan into a SQLAlchemy `WHERE` clause for Postgres.

    plan = pdp.plan(question("ann", "read", "document"))
    visible = where(plan, Document.id, {"archived": Document.archived})
    page = select(Document).where(visible).order_by(Document.id).limit(50)

docs/reference/plans.md lists the tests and the column types that it takes.
"""

from collections.abc import Mapping
from typing import Any

from sqlalchemy import ColumnElement

from pdp.client._model import Plan
from pdp.client.sql._columns import attributes_of
from pdp.client.sql._conditions import Translator

__all__ = ["attributes_of", "where"]


def where(
    plan: Plan, id_column: Any, columns: Mapping[str, Any] | None = None
) -> ColumnElement[bool]:
    """A clause that is true for the rows which the plan permits. Every value is a bound parameter.

    `columns` maps each attribute to a column or an SQL expression, or to None if your resources
    never have it. NULL counts as an absent attribute. Raises `ValueError` if the plan reads an
    attribute that is not in `columns`, or has a test that SQL would answer differently.
    """
    if not isinstance(plan, Plan):
        raise TypeError(f"where() takes a Plan, not a {type(plan).__name__}; is an await missing?")
    clause: ColumnElement[bool] = Translator(id_column, columns or {}).test(plan.condition).true
    return clause
