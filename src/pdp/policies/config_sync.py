"""Bringing the stored policy in line with the defaults and the config file."""

import asyncio
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from sqlalchemy.ext.asyncio import AsyncConnection

from pdp import bundled, metrics
from pdp.auth.callers import system
from pdp.db.database import Database
from pdp.db.tables import policy_objects
from pdp.errors import BadInput, Conflict, Unavailable, Violation
from pdp.formats.documents import DEFAULT_WORKSPACE
from pdp.logs import log
from pdp.policies import store
from pdp.policies.config_file import Config, ConfigError, default_policy, read_config
from pdp.policies.safeguards import Safeguard
from pdp.policies.schemas import Limits
from pdp.policies.service import bodies_of, replacements
from pdp.policies.store import Change, Source, Stored

_POLL_SECONDS = 0.3
_OPERATOR = Safeguard(is_direct=False)

Fingerprint = tuple[int, ...]


async def seed_defaults(database: Database) -> None:
    """Only while the default workspace has no version, so that a deleted rule stays deleted."""
    async with store.editing(database, system("defaults", DEFAULT_WORKSPACE), _OPERATOR) as edit:
        if edit.version == 0:
            await edit.write(await replacements(edit, bodies_of(default_policy())), "seed")


async def load_config(database: Database, config: Config, source: Source = Source.CONFIG) -> None:
    """Make the file's objects the workspace's config objects. The same content changes nothing."""
    bodies = await asyncio.to_thread(bodies_of, config.objects)
    async with store.editing(database, system("config", config.workspace), _OPERATOR) as edit:
        changes = [
            change
            for change in await replacements(edit, bodies)
            if not change.before
            or (change.before.body, change.before.source) != (change.body, source)
        ]
        taken_over = [c.subject for c in changes if c.before and c.before.source != source]
        changes.extend(
            Change(stored.kind, stored.key, stored, None)
            for stored in await _from_a_file(edit.connection, config.workspace, source)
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


async def _from_a_file(
    connection: AsyncConnection, workspace: str, source: Source = Source.CONFIG
) -> list[Stored]:
    owned = store.objects(workspace).where(policy_objects.c.source == source)
    return await store.fetch(connection, owned)


async def stored_config(database: Database) -> Literal["none", "example", "other"]:
    """Which file the default workspace's config objects came from, going by their ids."""
    async with database.transaction(DEFAULT_WORKSPACE) as connection:
        stored = {(s.kind, s.key) for s in await _from_a_file(connection, DEFAULT_WORKSPACE)}
    example = {(spec.kind, spec.key) for spec in read_config(bundled.EXAMPLE_CONFIG).objects}
    return "none" if not stored else "example" if stored == example else "other"


def fingerprint(path: Path) -> Fingerprint:
    """Polling this sees what change notices miss: swapped symlinks, bind mounts, network disks."""
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@dataclass
class ConfigWatcher:
    path: Path
    limits: Limits
    handled: Fingerprint
    """The state of the file that was last loaded, or found to be bad."""
    workspace: str

    async def run(self, database: Database) -> None:
        seen = self.handled
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            previous, seen = seen, fingerprint(self.path)
            # Only a file that has stood still since the last look: half of one may still parse.
            if seen == previous and seen != self.handled:
                await self._reload(database, seen)

    async def _reload(self, database: Database, seen: Fingerprint) -> None:
        try:
            config = await asyncio.to_thread(read_config, self.path, self.limits)
            if fingerprint(self.path) != seen:
                return
            if config.is_blank:
                raise ConfigError(f"{self.path} is blank; to remove its policy, write {{}} in it")
            await load_config(database, config)
            if config.workspace != self.workspace:
                await load_config(database, replace(config, workspace=self.workspace, objects=[]))
                self.workspace = config.workspace
        except Unavailable:
            metrics.CONFIG_OK.set(0)
            return
        except ConfigError as error:
            log.error("config_rejected", cause=str(error))
            metrics.CONFIG_OK.set(0)
        except Exception:
            log.exception("config_rejected", file=str(self.path))
            metrics.CONFIG_OK.set(0)
        else:
            metrics.CONFIG_OK.set(1)
        self.handled = seen
