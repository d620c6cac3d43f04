"""Finds the database: the one that the settings name, or else the embedded one."""

from collections.abc import Iterator
from contextlib import contextmanager

from pdp.db.connections import DatabaseAddress
from pdp.db.embedded import embedded_postgres, log_programs
from pdp.settings import Settings, data_dir


@contextmanager
def open_database_addresses(
    settings: Settings, *, attach: bool = False
) -> Iterator[tuple[DatabaseAddress, DatabaseAddress | None]]:
    """Yields the address that the service uses, and the schema owner's if that is different.

    Without DATABASE_URL, the embedded Postgres runs for the length of the block. With `attach`, one
    that is already running may be used.
    """
    if settings.database_url is None:
        folder = data_dir.resolve(settings.data_dir)
        with embedded_postgres(folder, attach=attach) as urls:
            if not attach:
                log_programs(folder)
            yield DatabaseAddress(urls.serving), DatabaseAddress(urls.owner)
        return
    prepared, owner_url = settings.prepared_statements, settings.migration_database_url
    serving = DatabaseAddress(settings.database_url.get_secret_value(), "DATABASE_URL", prepared)
    if owner_url is None:
        yield serving, None
    else:
        yield (
            serving,
            DatabaseAddress(owner_url.get_secret_value(), "PDP_MIGRATION_DATABASE_URL", prepared),
        )
