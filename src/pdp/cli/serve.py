"""`pdp serve`: checks the settings and files, prepares the database, then runs the workers."""

import asyncio
import importlib.util
import json
import os
import resource
import signal
import socket
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

import uvicorn
from uvicorn.supervisors import Multiprocess

from pdp.app import AppFactory
from pdp.audit.log import masking
from pdp.audit.proof.keys import KeyFile
from pdp.auth import networks, tokens
from pdp.base import logs, metrics
from pdp.base.errors import SetupError
from pdp.base.logs import log
from pdp.cli.database import open_database_addresses
from pdp.db import migrate
from pdp.db.connections import DatabaseAddress
from pdp.db.database import Database
from pdp.decisions.dialects.native import NATIVE_EXAMPLE
from pdp.policies.files import watcher as files_watcher
from pdp.policies.files.config import Config, read_config
from pdp.policies.files.open_writers import read_when_written
from pdp.policies.files.truthlayer import read_governance_file
from pdp.policies.store import Source
from pdp.rights.retention.schemas import read_retention_file
from pdp.settings import Settings, bundled, misspelt_variables
from pdp.web.console import sign_in_link
from pdp.web.server.acceptor import Acceptor
from pdp.web.server.connection import Connection
from pdp.web.services import policy_limits


def run(
    settings: Settings, host: str, port: int, workers: int, config_path: Path | None, *, dev: bool
) -> None:
    logs.configure(settings.log_level)
    masking.configure(settings.masked_keys)
    # uvicorn raises the signal again after its shutdown. Leave by an exception, so that the
    # embedded database is stopped on the way out.
    for ending in (signal.SIGTERM, signal.SIGINT):
        signal.signal(ending, lambda *_: sys.exit(0))
    _check_settings(settings, host)
    allow_many_connections()
    if dev:
        trusted = [*settings.trusted_networks, *networks.LOOPBACK]
        settings = settings.model_copy(update={"trusted_networks": trusted})
    config, watcher = _read_config(settings, config_path or _file_if_present("config.yaml"))
    files = _read_other_files(settings)

    with ExitStack() as stack:
        listener = stack.enter_context(_bind(host, port))
        if settings.public_url is None:
            settings = settings.model_copy(update={"public_url": _own_url(listener)})
        serving, owner = stack.enter_context(open_database_addresses(settings))
        role = asyncio.run(_prepare_database(settings, serving, owner, config, files, dev=dev))
        del config
        invitations = None
        if dev:
            invitations = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="pdp-dev-")))
        server = uvicorn.Config(
            AppFactory(settings, serving, role, watcher, os.getpid(), invitations),
            factory=True,
            workers=workers,
            http=Acceptor(listener, Connection),  # type: ignore[arg-type]
            lifespan="on",
            ws="none",
            log_config=None,
            access_log=False,
            server_header=False,
            # Trusted networks are matched on the socket's address, so no header may replace it.
            proxy_headers=False,
            # Longer than the usual proxies' idle timeout, so they never reuse a connection that we
            # are closing.
            timeout_keep_alive=75,
            timeout_graceful_shutdown=settings.shutdown_timeout,
            timeout_worker_healthcheck=60,
        )
        listener.listen(server.backlog)
        _announce(settings, listener, invitations)
        if workers == 1:
            uvicorn.Server(server).run([listener])
        else:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="pdp-metrics-"))
            os.environ[metrics.SHARED_FOLDER_VARIABLE] = folder
            supervisor = Multiprocess(server, [listener])
            supervisor.run()
            if any((worker.exitcode or 0) > 0 for worker in supervisor.processes):
                raise SetupError("a worker failed; its log lines above give the cause")


def _check_settings(settings: Settings, host: str) -> None:
    if settings.auth_disabled:
        if not networks.is_loopback(host):
            raise SetupError("AUTH_DISABLED=true works only on a loopback --host")
        log.warning("authentication_disabled", effect="every local caller is an admin")
    if len(tokens.signing_secret(settings).encode()) < tokens.MIN_SECRET_BYTES:
        log.warning("weak_auth_secret", advice=f"use {tokens.MIN_SECRET_BYTES} or more characters")
    KeyFile(settings)
    if settings.nats_url and importlib.util.find_spec("nats") is None:
        raise SetupError("PDP_NATS_URL needs the nats extra; in a checkout, run `make nats`")
    for name, cause in misspelt_variables().items():
        log.warning("setting_ignored", name=name, cause=cause)


def allow_many_connections() -> None:
    """Raises the limit on open files. At the usual 1,024, clients could leave none for Postgres."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 65_536)), hard))


def _file_if_present(name: str) -> Path | None:
    local = Path(name)
    return local if local.exists() or local.is_symlink() else None


def _read_config(
    settings: Settings, path: Path | None
) -> tuple[Config | None, files_watcher.ConfigWatcher | None]:
    if path is None:
        return None, None
    limits = policy_limits(settings)
    config, state = read_when_written(path, lambda written: read_config(written, limits))
    return config, files_watcher.ConfigWatcher(path, limits, state, config.workspace)


def _read_other_files(settings: Settings) -> dict[Source, Config]:
    files = {}
    if path := settings.retention_file or _file_if_present("retention.json"):
        files[Source.RETENTION_FILE] = read_when_written(path, read_retention_file)[0]
    if path := settings.governance_file or _file_if_present("policies.json"):
        files[Source.GOVERNANCE_FILE] = read_when_written(path, read_governance_file)[0]
    return files


def _bind(host: str, port: int) -> socket.socket:
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        listener.bind((host, port))
    except OSError as error:
        listener.close()
        cause = f"cannot listen on {host} port {port}: {error.strerror}"
        raise SetupError(f"{cause}; see --host and --port") from None
    return listener


async def _prepare_database(
    settings: Settings,
    serving: DatabaseAddress,
    owner: DatabaseAddress | None,
    config: Config | None,
    files: dict[Source, Config],
    *,
    dev: bool,
) -> str | None:
    """Migrates and checks the database, and loads the policy files into it.

    Returns the Postgres role that the workers must take.
    """
    if settings.migrate:
        migrated = await migrate.migrate(serving, owner)
        if migrated.revoked:
            log.warning("database_rights_revoked", roles=migrated.revoked)
    confinement = await migrate.check(serving)
    if confinement.warning:
        log.warning("database_not_hardened", cause=confinement.warning)
    if confinement.others:
        advice = "`pdp migrate` revokes all but a right to read that you granted yourself"
        log.warning("database_open_to_others", roles=confinement.others, advice=advice)
    database = Database(serving, confinement.role)
    try:
        await files_watcher.seed_defaults(database)
        if config is None:
            stored = await files_watcher.stored_config(database)
            if dev and stored == "other":
                log.warning("example_not_loaded", cause="it would replace another file's policy")
            elif dev:
                config = read_config(bundled.EXAMPLE_CONFIG)
            elif stored == "example":
                log.warning("example_policy_in_force", advice="load a config file, which may be {}")
        if config is not None:
            await files_watcher.load_config(database, config)
        for source, file in files.items():
            await files_watcher.load_config(database, file, source)
    finally:
        await database.close()
    return confinement.role


def _own_url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://{f'[{host}]' if ':' in host else host}:{port}"


def _announce(settings: Settings, listener: socket.socket, invitations: Path | None) -> None:
    host, port = listener.getsockname()[:2]
    log.info("listening", host=host, port=port)
    if invitations is None:
        return
    url = _own_url(listener)
    token = tokens.for_developer(settings)
    print(
        f"""
pdp is serving at {url}, with its API documentation at {url}/docs

Open the console, as an admin. The link works once:

  {url}/console/sign-in?code={sign_in_link.create(invitations)}

Ask for a decision:

  curl {url}/internal/pdp/evaluate -d '{json.dumps(NATIVE_EXAMPLE)}'

Then find it in the audit log, with this admin token (good for 12 hours):

  TOKEN={token}
  curl -H "Authorization: Bearer $TOKEN" '{url}/audit/export?format=csv'
""",
        flush=True,
    )
