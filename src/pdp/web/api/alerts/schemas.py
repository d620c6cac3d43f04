"""Response schemas for alert rules, alerts and webhooks."""

from datetime import datetime
from uuid import UUID

from pydantic import Field

from pdp.audit.delivery.outbox import Topic
from pdp.web.api.common.schemas import Object, ResponseModel


class StoredAlertRule(ResponseModel):
    id: UUID
    name: str
    filter: Object
    threshold: int
    window: str
    group_by: list[str]
    created_at: datetime


class Alert(ResponseModel):
    event_id: UUID
    rule_id: UUID
    name: str
    group: Object
    threshold: int
    from_: datetime = Field(alias="from")
    to: datetime


class AlertCheck(ResponseModel):
    fired: list[Alert]


class _Webhook(ResponseModel):
    id: UUID
    url: str
    topics: list[Topic]
    created_at: datetime


class NewWebhook(_Webhook):
    secret: str


class Webhook(_Webhook):
    waiting: int
    last_error: str | None
