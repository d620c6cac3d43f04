"""Loads the default policy and the config file into the database, and reloads a changed file."""

import asyncio
import math
import time
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.auth.callers import system
from pdp.base import metrics
from pdp.base.errors import BadInput, Conflict, Unavailable, Violation
from pdp.base.formats.documents import DEFAULT_WORKSPACE
from pdp.base.logs import log
from pdp.db.database import Database
from pdp.db.tables import policy_objects
from pdp.policies import store
from pdp.policies.files.config import Config, ConfigError, default_policy, example_keys, read_config
from pdp.policies.files.open_writers import Fingerprint, Writers, fingerprint
from pdp.policies.limits import PolicyLimits
from pdp.policies.safeguards import Safeguard
from pdp.policies.service import bodies_of, changes_to_write
from pdp.policies.store import Change, PolicyHead, Source, StoredObject

_POLL_SECONDS = 0.3
# How long a writer may hold a changed file open before a warning is logged.
_WRITER_SECONDS = 5
# A rejected file is tried again after this long, even if it is unchanged. The cause may have gone
# without a sign, as when a disk fails one read.
_RETRY_SECONDS = 60
_OPERATOR_SAFEGUARD = Safeguard(is_direct=False)


async def seed_defaults(database: Database) -> None:
    """Writes the default policy if the default workspace has no version yet.

    It is never written again, so a default rule that was deleted stays deleted.
    """
    async with store.editing(
        database, system("defaults", DEFAULT_WORKSPACE), _OPERATOR_SAFEGUARD
    ) as edit:
        if edit.version == 0:
            await edit.write(await changes_to_write(edit, bodies_of(default_policy())), "seed")


async def load_config(database: Database, config: Config, source: Source = Source.CONFIG) -> None:
    """Makes the stored objects from `source` match the file. Unchanged content writes nothing."""
    bodies = await asyncio.to_thread(bodies_of, config.objects)
    async with store.editing(
        database, system("config", config.workspace), _OPERATOR_SAFEGUARD
    ) as edit:
        changes = [
            change
            for change in await changes_to_write(edit, bodies)
            if not change.before
            or (change.before.body, change.before.source) != (change.body, source)
        ]
        taken_over = [c.subject for c in changes if c.before and c.before.source != source]
        changes.extend(
            Change(stored.kind, stored.key, stored, None)
            for stored in await _objects_from(edit.connection, config.workspace, source)
            if stored.key not in bodies.get(stored.kind, ())
        )
        try:
            await edit.write(changes, "load_config", source)
        except (BadInput, Conflict, Violation) as error:
            raise config.fault(error) from None
    if taken_over:
        log.warning("config_replaced_stored_objects", objects=taken_over[:100])
    log.info(
        "config_loaded", workspace=config.workspace, changes=len(changes), version=edit.version
    )


async def _objects_from(
    connection: AsyncConnection, workspace: str, source: Source = Source.CONFIG
) -> list[StoredObject]:
    owned = store.objects(workspace).where(policy_objects.c.source == source)
    return await store.fetch(connection, owned)


async def stored_config(database: Database) -> Literal["none", "example", "other"]:
    """Which file the default workspace's config objects came from, going by their ids."""
    async with database.transaction(DEFAULT_WORKSPACE) as connection:
        stored = {(s.kind, s.key) for s in await _objects_from(connection, DEFAULT_WORKSPACE)}
    return "none" if not stored else "example" if stored == example_keys() else "other"


@dataclass
class _Refusal:
    """A valid file that the stored policy refused, as when a `dependsOn` names a missing rule."""

    config: Config
    heads: list[PolicyHead]
    """The heads of the workspaces concerned. The file is tried again once one of them changes."""


@dataclass
class ConfigWatcher:
    """Polls the config file, and loads it when it changes. An invalid file is only logged."""

    path: Path
    limits: PolicyLimits
    handled: Fingerprint
    """The fingerprint of the file when it was last loaded or rejected."""
    workspace: str
    _refusal: _Refusal | None = None
    _retry_at: float = math.inf
    _logged: tuple[Fingerprint, str] | None = None

    async def run(self, database: Database) -> None:
        seen, changed_at = self.handled, time.monotonic()
        with closing(Writers(self.path)) as writers:
            while True:
                await asyncio.sleep(_POLL_SECONDS)
                previous, seen = seen, fingerprint(self.path)
                writers.follow()
                # Some writers cannot be detected, so the file must also be unchanged for one poll.
                if seen != previous:
                    changed_at = time.monotonic()
                elif seen == self.handled or not writers.is_being_written():
                    await self._reload_if_due(database, seen)
                elif time.monotonic() - changed_at > _WRITER_SECONDS:
                    if self._should_log(seen, "writer"):
                        log.warning("waiting_for_writer", file=str(self.path))
                    metrics.CONFIG_OK.set(0)

    async def _reload_if_due(self, database: Database, seen: Fingerprint) -> None:
        try:
            if seen != self.handled or time.monotonic() > self._retry_at:
                self._refusal = None
                config = await asyncio.to_thread(read_config, self.path, self.limits)
                if fingerprint(self.path) != seen:
                    return
            elif (refusal := self._refusal) and (
                await self._heads(database, refusal.config) != refusal.heads
            ):
                config = refusal.config
            else:
                return
            await self._load(database, config)
        except Unavailable:
            metrics.CONFIG_OK.set(0)
            return
        except Exception as error:
            if self._should_log(seen, str(error)):
                if isinstance(error, ConfigError):
                    log.error("config_rejected", cause=str(error))
                else:
                    log.exception("config_rejected", file=str(self.path))
            metrics.CONFIG_OK.set(0)
            self._retry_at = time.monotonic() + _RETRY_SECONDS
        else:
            metrics.CONFIG_OK.set(1)
            self._refusal, self._retry_at = None, math.inf
        self.handled = seen

    async def _load(self, database: Database, config: Config) -> None:
        if config.is_blank:
            raise ConfigError(f"{self.path} is blank; to remove its policy, write {{}} in it")
        # Read the heads first, so that a policy change during this attempt triggers another.
        heads = await self._heads(database, config)
        try:
            await load_config(database, config)
            if config.workspace != self.workspace:
                await load_config(database, replace(config, workspace=self.workspace, objects=[]))
                self.workspace = config.workspace
        except ConfigError:
            self._refusal = _Refusal(config, heads)
            raise

    async def _heads(self, database: Database, config: Config) -> list[PolicyHead]:
        heads = []
        for workspace in sorted({self.workspace, config.workspace}):
            async with database.transaction(workspace) as connection:
                heads.append(await store.read_head(connection, workspace))
        return heads

    def _should_log(self, seen: Fingerprint, cause: str) -> bool:
        """Whether this fault differs from the last one logged, so retries do not log it again."""
        previous, self._logged = self._logged, (seen, cause)
        return previous != self._logged
