"""Builds one worker's ASGI app: its routes and its background jobs."""

import asyncio
import gc
import os
import signal
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from starlette.types import ASGIApp

from pdp.audit.alerts import checker as alerts
from pdp.audit.log import masking
from pdp.base import logs, metrics
from pdp.base.background import repeat
from pdp.base.formats.documents import DEFAULT_WORKSPACE
from pdp.db.connections import DatabaseAddress
from pdp.db.database import Database
from pdp.decisions import ledger
from pdp.policies.files.watcher import ConfigWatcher
from pdp.settings import Settings
from pdp.web import console
from pdp.web.api.alerts import routes as alerts_routes
from pdp.web.api.approvals import routes as approvals_routes
from pdp.web.api.audit import routes as audit_routes
from pdp.web.api.common import openapi, problems
from pdp.web.api.consent import routes as consent_routes
from pdp.web.api.decisions import routes as decisions_routes
from pdp.web.api.explanations import routes as explanations_routes
from pdp.web.api.governance import routes as governance_routes
from pdp.web.api.policies import routes as policies_routes
from pdp.web.api.proof import routes as proof_routes
from pdp.web.api.redaction import routes as redaction_routes
from pdp.web.api.relationships import routes as relationships_routes
from pdp.web.api.reports import routes as reports_routes
from pdp.web.api.rights import routes as rights_routes
from pdp.web.api.status import routes as status_routes
from pdp.web.server.dispatcher import Dispatcher
from pdp.web.services import Services


@dataclass(frozen=True)
class AppFactory:
    """What `pdp serve` has prepared. Each worker gets a copy, and calls it to make its app."""

    settings: Settings
    address: DatabaseAddress
    role: str | None
    config_watcher: ConfigWatcher | None
    supervisor_pid: int
    invitations: Path | None
    """With `--dev`, the folder that holds the console's one-time sign-in code."""

    def __call__(self) -> ASGIApp:
        settings = self.settings
        logs.configure(settings.log_level)
        masking.configure(settings.masked_keys)
        database = Database(self.address, self.role, settings.pool_size, settings.commit_timeout)
        services = Services.build(settings, database)
        app = create_routes(lifespan=lambda _app: self._lifespan(services))
        app.state.services, app.state.invitations = services, self.invitations
        return Dispatcher(services, app)

    @asynccontextmanager
    async def _lifespan(self, services: Services) -> AsyncIterator[None]:
        metrics.CONFIG_OK.set(1)
        await services.snapshots.current(DEFAULT_WORKSPACE)
        # Objects that exist by now live as long as the process, so the collector can skip them.
        gc.collect()
        gc.freeze()
        # The objects of the requests in flight would alone exceed the default threshold, and start
        # collections that free nothing.
        gc.set_threshold(20_000)
        interval = self.settings.alert_interval
        jobs = [
            repeat(services.sealer.seal_all, 0.5),
            repeat(services.relay.start_deliveries, 0.5),
            repeat(services.approvals.expire_and_escalate, 1),
            repeat(services.approvals.clean_ended, self.settings.sweep_interval),
            repeat(lambda: ledger.sweep(services.database), self.settings.sweep_interval),
            repeat(services.retention.run_due, self.settings.sweep_interval),
            services.retention.log_warnings(),
            # `rest=9` keeps alert checks to a tenth of the time, however much they have to read.
            repeat(
                lambda: alerts.check_everywhere(services.database, interval),
                interval,
                pause_factor=9,
            ),
        ]
        if self.config_watcher:
            jobs.append(self.config_watcher.run(services.database))
        if os.getpid() != self.supervisor_pid:
            jobs.append(_exit_with_supervisor(self.supervisor_pid))
        tasks = [asyncio.create_task(job) for job in jobs]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            await services.close()


def create_routes(**options: Any) -> FastAPI:
    app = FastAPIOffline(
        title="pdp",
        summary="May this actor do this? Every answer is on disk before it is sent.",
        version=version("pdp-service"),
        redoc_url=None,
        static_url="/docs/static",
        # The docs page must contact no other host, and no trace may hold a request's content.
        swagger_ui_parameters={"validatorUrl": None},
        telemetry={"logs": False},
        **options,
    )
    for module in (
        decisions_routes,
        governance_routes,
        explanations_routes,
        policies_routes,
        relationships_routes,
        audit_routes,
        proof_routes,
        reports_routes,
        approvals_routes,
        consent_routes,
        rights_routes,
        redaction_routes,
        alerts_routes,
        status_routes,
    ):
        app.include_router(module.router)
    app.router.routes.extend(console.routes())
    problems.install(app)
    openapi.install(app)
    return app


async def _exit_with_supervisor(supervisor_pid: int) -> None:
    """Stops this worker if its supervisor is killed. An orphan would keep the port in use."""
    while os.getppid() == supervisor_pid:  # noqa: ASYNC110
        await asyncio.sleep(0.1)
    os.kill(os.getpid(), signal.SIGTERM)
