"""An owner's AI settings, and what they require of one call of a model."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from fnmatch import fnmatchcase
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field, TypeAdapter, ValidationError
from sqlalchemy import delete, select, update
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.audit.log.events import EventType
from pdp.base.errors import BadInput
from pdp.base.formats.documents import Document, Money, Name, lower, trimmed, validate
from pdp.base.formats.strict_json import dump_text, load_stored
from pdp.consent import budget
from pdp.consent.owners import Owner
from pdp.db.database import Database
from pdp.db.tables import ai_providers, ai_settings, ai_spending
from pdp.engine import Refused, Request
from pdp.policies.limits import PolicyLimits
from pdp.policies.schemas import Detector

_ANY_OTHER = "*"
# Any other action counts as a write.
_READ_ACTIONS = ("execute", "read", "query")
_MONEY: TypeAdapter[Decimal] = TypeAdapter(Money)

Routing = Annotated[Literal["cloud", "local", "blocked"], BeforeValidator(lower)]


def _trimmed_model(model: Any) -> Any:
    """Trims a model pattern, and reads a blank one as `*`.

    With spaces around it, the pattern would match no model, and nothing would be redacted.
    """
    return trimmed(model) or _ANY_OTHER


class RedactionRule(Document):
    model: Annotated[Name, BeforeValidator(_trimmed_model)] = Field(
        _ANY_OTHER, description="PROVIDER:MODEL, with * for any characters."
    )
    detectors: list[Detector] = Field(min_length=1)


class AiSettings(Document):
    ignored = frozenset({"spent", "confirmedProviders"})
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"domains": {"health": "local", "*": "cloud"}, "monthlyBudget": "20.00"}]
        }
    )

    domains: dict[Annotated[Name, BeforeValidator(lower)], Routing] = Field(
        {_ANY_OTHER: "cloud"}, description="A domain that is not listed goes by `*`, or is blocked."
    )
    confirm_writes: bool = False
    confirm_new_providers: bool = False
    monthly_budget: Money | None = Field(None, description="For cloud models, by UTC month.")
    redact: list[RedactionRule] = Field([], max_length=100)

    def detectors_for(self, model: str) -> tuple[str, ...]:
        rules = (rule for rule in self.redact if fnmatchcase(model.lower(), rule.model.lower()))
        return tuple(name for rule in rules for name in rule.detectors)


@dataclass(frozen=True)
class AiTerms:
    """What a call of a model needs beyond consent."""

    needs_confirmation: bool
    new_provider: str | None
    """The cloud provider, if the owner must confirm it because it is new to them."""
    reservation: budget.Reservation | None


def terms_for(
    settings: AiSettings,
    confirmed: Collection[str],
    owner_id: str,
    request: Request,
    attributes: Mapping[str, Any],
) -> AiTerms:
    """Applies the owner's settings to one call of a model. Raises `Refused` if they forbid it.

    The domains and the estimated cost come from the arguments and not from the context, because an
    approval is bound to the arguments.
    """
    is_cloud, provider = attributes.get("local") is not True, provider_of(request)
    _check_domains(settings, request.args.get("domains"), is_cloud)
    reservation = None
    estimate = request.args.get("estimated_cost", request.args.get("estimatedCost"))
    if is_cloud:
        # With no budget, the estimate is optional. Reserve 0, so that there is a row for the cost
        # that is reported later.
        if estimate is None and settings.monthly_budget is None:
            estimate = 0
        try:
            amount = _MONEY.validate_python(estimate)
        except ValidationError:
            raise Refused("missing_attribute" if estimate is None else "evaluation_error") from None
        reservation = budget.Reservation(owner_id, amount, settings.monthly_budget)
    is_new = is_cloud and settings.confirm_new_providers and provider not in confirmed
    is_write = settings.confirm_writes and request.action not in _READ_ACTIONS
    return AiTerms(is_new or is_write, provider if is_new else None, reservation)


def provider_of(request: Request) -> str:
    return str(request.resource["id"]).partition(":")[0]


def _check_domains(settings: AiSettings, domains: Any, is_cloud: bool) -> None:
    """Raises `Refused` unless the owner lets data of all these domains go to this model."""
    allowed = ("cloud",) if is_cloud else ("cloud", "local")
    otherwise = settings.domains.get(_ANY_OTHER, "blocked")
    if domains is None or domains == []:
        # A request that names no domain could hold any, so it must not bypass a restriction.
        if any(routing not in allowed for routing in (otherwise, *settings.domains.values())):
            raise Refused("missing_attribute")
        return
    if type(domains) is not list or not all(type(domain) is str for domain in domains):
        raise Refused("evaluation_error")
    routings = {settings.domains.get(lower(domain), otherwise) for domain in domains}
    if "blocked" in routings:
        raise Refused("ai_domain_blocked")
    if not routings.issubset(allowed):
        raise Refused("ai_local_only")


async def read(connection: AsyncConnection, owner: Owner) -> dict[str, Any]:
    body = await connection.scalar(select(ai_settings.c.body).where(owner.rows_in(ai_settings)))
    providers = select(ai_providers.c.provider).where(owner.rows_in(ai_providers))
    spent = await budget.spent(connection, owner.workspace, owner.id, datetime.now(UTC))
    return {
        **AiSettings.model_validate(load_stored(body or "{}")).model_dump(mode="json"),
        "confirmedProviders": sorted(await connection.scalars(providers)),
        "spent": format(spent, "f"),
    }


async def change(
    database: Database, owner: Owner, sent: Any, limits: PolicyLimits
) -> dict[str, Any]:
    if not isinstance(sent, dict):
        raise BadInput("expected an object at the top level")
    async with owner.locked_transaction(database) as connection:
        patched = AiSettings.patched(await read(connection, owner), sent)
        settings = validate(AiSettings, patched, limits).model_dump(mode="json")
        body = {"body": dump_text(settings), "expires_at": None}
        row = insert(ai_settings).values(**owner.columns, **body)
        await connection.execute(row.on_conflict_do_update(ai_settings.primary_key, set_=body))
        if not settings["confirmNewProviders"]:
            await connection.execute(delete(ai_providers).where(owner.rows_in(ai_providers)))
        await owner.log(connection, EventType.CONSENT_AI_CHANGED, "write", ("ai", None), **settings)
        return await read(connection, owner)


async def forget(connection: AsyncConnection, owner: Owner) -> tuple[int, int]:
    """Erases the owner's settings and spending. Returns how many rows of each were deleted.

    A partly spent budget and this month's spending stay until the month ends. Otherwise an erasure
    would refill the budget.
    """
    now, settings = datetime.now(UTC), await read(connection, owner)
    where = [owner.rows_in(ai_spending)]
    if settings["monthlyBudget"] is not None and Decimal(settings["spent"]):
        month, expires_at = budget.month_of(now), budget.end_of_month(now)
        body = dump_text({"monthlyBudget": settings["monthlyBudget"]})
        await connection.execute(
            update(ai_settings)
            .where(owner.rows_in(ai_settings))
            .values(body=body, expires_at=expires_at)
        )
        await connection.execute(update(ai_spending).where(*where).values(expires_at=expires_at))
        where.append(ai_spending.c.month != month)
        deleted = 0
    else:
        deleted = (
            await connection.execute(delete(ai_settings).where(owner.rows_in(ai_settings)))
        ).rowcount
    return deleted, (await connection.execute(delete(ai_spending).where(*where))).rowcount


async def confirm_provider(
    connection: AsyncConnection, workspace: str, owner_id: str, provider: str
) -> None:
    row = insert(ai_providers).values(workspace=workspace, owner_id=owner_id, provider=provider)
    await connection.execute(row.on_conflict_do_nothing())
