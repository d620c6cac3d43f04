"""Builds the service objects that the routes use."""

from dataclasses import dataclass
from pathlib import Path

from pdp.approvals.service import Approvals
from pdp.audit.delivery.relay import OutboxRelay
from pdp.audit.delivery.webhooks import Webhooks
from pdp.audit.log.recorder import Recorder
from pdp.audit.proof.keys import KeyFile
from pdp.audit.proof.sealer import Sealer
from pdp.audit.reports.service import Reports
from pdp.consent.devices import Devices
from pdp.consent.service import Consents
from pdp.consent.verifiable_credentials import Credentials
from pdp.db.database import Database
from pdp.decisions.dialects.plans import Plans
from pdp.decisions.dialects.search import Search
from pdp.decisions.pipeline import Pipeline
from pdp.governance.preview import Previews
from pdp.governance.proposals.service import Proposals
from pdp.governance.versions import Versions
from pdp.policies.limits import PURPOSES, PolicyLimits
from pdp.policies.service import Policies
from pdp.policies.snapshots import Snapshots
from pdp.redaction.workers import Redactor, ScanOptions
from pdp.relationships.reader import RelationshipReader
from pdp.relationships.service import Relationships
from pdp.rights.retention.service import Retention
from pdp.settings import Settings, data_dir
from pdp.web.authentication import Authenticator


def _redactor(settings: Settings) -> Redactor:
    return Redactor(None if settings.ner_model.lower() == "none" else settings.ner_model)


def policy_limits(settings: Settings) -> PolicyLimits:
    """The limits, consent purposes and detectors that policy objects are validated against."""
    purposes = tuple(dict.fromkeys((*PURPOSES, *settings.consent_purposes)))
    detectors = _redactor(settings).detectors_of(ScanOptions())
    return PolicyLimits(settings.max_json_depth, settings.max_condition_nodes, purposes, detectors)


def _archive_folder(settings: Settings) -> Path:
    return settings.archive_dir or data_dir.resolve(settings.data_dir) / "archive"


@dataclass(frozen=True)
class Services:
    """The long-lived objects of one worker process, shared by all of its requests."""

    settings: Settings
    database: Database
    recorder: Recorder
    snapshots: Snapshots
    authenticator: Authenticator
    pipeline: Pipeline
    policies: Policies
    sealer: Sealer
    reports: Reports
    webhooks: Webhooks
    relay: OutboxRelay
    approvals: Approvals
    consents: Consents
    credentials: Credentials
    devices: Devices
    retention: Retention
    redactor: Redactor
    search: Search
    versions: Versions
    proposals: Proposals
    previews: Previews
    relationships: Relationships
    plans: Plans

    @classmethod
    def build(cls, settings: Settings, database: Database) -> "Services":
        recorder = Recorder(database, settings.max_waiting_decisions)
        snapshots = Snapshots(database)
        nats_url = settings.nats_url.get_secret_value() if settings.nats_url else None
        sealer = Sealer(database, KeyFile(settings), mirror_to_nats=bool(nats_url))
        webhooks = Webhooks(database, settings.webhook_allowed_hosts)
        waiting = settings.max_waiting_decisions
        related = RelationshipReader(database, waiting)
        approvals = Approvals(database, snapshots, related, settings.max_steps, waiting)
        limits, devices = policy_limits(settings), Devices(database, settings)
        redactor = _redactor(settings)
        pipeline = Pipeline(
            settings,
            database,
            snapshots,
            recorder,
            related,
            approvals,
            devices,
            redactor,
            limits.purposes,
        )
        policies = Policies(database, limits, snapshots)
        return cls(
            redactor=redactor,
            settings=settings,
            database=database,
            recorder=recorder,
            snapshots=snapshots,
            authenticator=Authenticator(settings, recorder, devices),
            pipeline=pipeline,
            search=Search(pipeline, database),
            plans=Plans(pipeline, database, settings.max_plan_ids),
            relationships=Relationships(database, snapshots, settings.max_batch_items),
            consents=Consents(database, limits.purposes),
            credentials=Credentials(database, sealer.key_file),
            devices=devices,
            retention=Retention(sealer, lambda: _archive_folder(settings)),
            approvals=approvals,
            policies=policies,
            versions=Versions(policies),
            proposals=Proposals(policies, redactor, related),
            previews=Previews(policies, pipeline),
            sealer=sealer,
            reports=Reports(sealer),
            webhooks=webhooks,
            relay=OutboxRelay(database, webhooks, nats_url),
        )

    async def close(self) -> None:
        await self.redactor.close()
        await self.relay.close()
        await self.recorder.close()
        await self.database.close()
