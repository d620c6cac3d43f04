"""Counts the usage of rate limits, in sliding windows that are stored in Postgres.

Each row of `limit_usage` holds a cost and the counter's running total. So a window's usage is the
newest total minus the total before the window's oldest row, and no query sums rows. The counts are
exact because the ledger holds its lock meanwhile, and all times come from the database's clock.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import MAX_EMAX, MAX_PREC, MIN_EMIN, Context, Decimal
from typing import Any

from sqlalchemy import text
from sqlalchemy.ext.asyncio import AsyncConnection

from pdp.base.formats.strict_json import fingerprint
from pdp.engine import Charge, Decision
from pdp.engine.conditions.values import is_number, read_number
from pdp.rights.mentions import key_digest

_EXACT = Context(prec=MAX_PREC, Emax=MAX_EMAX, Emin=MIN_EMIN, traps=[])
_TICK = timedelta(microseconds=1)

_READ = text("""
    SELECT newest.at, newest.total, oldest.total - oldest.cost
    FROM unnest(CAST(:counters AS bytea[]), CAST(:starts AS timestamptz[]))
        WITH ORDINALITY AS wanted (counter, start, n)
    LEFT JOIN LATERAL (
        SELECT at, total FROM limit_usage u WHERE workspace = :workspace
        AND u.counter = wanted.counter ORDER BY at DESC LIMIT 1) newest ON true
    LEFT JOIN LATERAL (
        SELECT total, cost FROM limit_usage u WHERE workspace = :workspace
        AND u.counter = wanted.counter AND at > start ORDER BY at LIMIT 1) oldest ON true
    ORDER BY n
""")
# The time of the row that must leave the window before a refused charge fits.
_FREED_BY = text("""
    SELECT at FROM limit_usage
    WHERE workspace = :workspace AND counter = :counter AND at > :start AND total >= :total
    ORDER BY at LIMIT 1
""")
_WRITE = text("""
    INSERT INTO limit_usage (workspace, counter, at, cost, total, key_digests, expires_at)
    SELECT :workspace, * FROM unnest(
        CAST(:counters AS bytea[]), CAST(:times AS timestamptz[]), CAST(:costs AS numeric[]),
        CAST(:totals AS numeric[]), CAST(:digests AS bytea[]), CAST(:expiries AS timestamptz[]))
""")


def _normalised(value: Any) -> Any:
    """Normalises one value of a counter's key.

    A condition's `==` treats 42 and "4.2e1" as equal, so the two must share a counter.
    """
    number = read_number(value) if type(value) is str else value if is_number(value) else None
    return value if number is None else str(Decimal(str(number)).normalize(_EXACT))


@dataclass
class _Window:
    """The state of one counter during a transaction."""

    charge: Charge
    at: datetime
    """The time of the row that this transaction will write."""
    total: Decimal = Decimal(0)
    """The running total in the counter's newest row."""
    used: Decimal = Decimal(0)
    """The stored usage that is still inside the window."""
    added: Decimal = Decimal(0)
    """The usage that this transaction adds."""


class Counters:
    """The counters that one transaction reads, adds to, and then writes."""

    def __init__(self, connection: AsyncConnection, workspace: str, now: datetime) -> None:
        self._connection = connection
        self._workspace = workspace
        self._now = now
        self._windows: dict[bytes, _Window] = {}
        self._counter_by_charge: dict[int, bytes] = {}
        self._freed: dict[tuple[bytes, Decimal], datetime] = {}

    async def read(self, decisions: Iterable[Decision]) -> None:
        """Loads the counters that these decisions charge, in one query."""
        for decision in decisions:
            if charge := decision.charge:
                counter = fingerprint(
                    [decision.rule_id, charge.limit.paths, *map(_normalised, charge.key)]
                )
                self._counter_by_charge[id(charge)] = counter
                self._windows.setdefault(counter, _Window(charge, self._now))
        if not self._windows:
            return
        starts = [self._now - window.charge.limit.per for window in self._windows.values()]
        wanted = {"workspace": self._workspace, "counters": list(self._windows), "starts": starts}
        rows = await self._connection.execute(_READ, wanted)
        for window, (at, total, before) in zip(self._windows.values(), rows, strict=True):
            if at is not None:
                # Totals must grow with time, even if the clock has stepped back.
                window.at, window.total = max(self._now, at + _TICK), total
                window.used = Decimal(0) if before is None else total - before

    async def seconds_until_room(self, charge: Charge) -> int:
        """How long the caller must wait until the charge fits the limit. 0 if it fits now."""
        counter, limit = self._counter_by_charge[id(charge)], charge.limit
        window = self._windows[counter]
        if window.used + window.added + charge.cost <= limit.max:
            return 0
        total = window.total + window.added + charge.cost - limit.max
        if (counter, total) not in self._freed:
            wanted = {"workspace": self._workspace, "counter": counter, "total": total}
            at = await self._connection.scalar(_FREED_BY, wanted | {"start": self._now - limit.per})
            self._freed[counter, total] = at or self._now
        return max(
            1, math.ceil((self._freed[counter, total] + limit.per - self._now).total_seconds())
        )

    def add(self, charge: Charge) -> None:
        self._windows[self._counter_by_charge[id(charge)]].added += charge.cost

    async def write(self) -> None:
        grown = {counter: window for counter, window in self._windows.items() if window.added}
        if grown:
            windows = grown.values()
            texts = ([value for value in w.charge.key if type(value) is str] for w in windows)
            columns = {
                "workspace": self._workspace,
                "counters": list(grown),
                "times": [w.at for w in windows],
                "costs": [w.added for w in windows],
                "totals": [w.total + w.added for w in windows],
                "digests": [b"".join(map(key_digest, values)) for values in texts],
                "expiries": [w.at + w.charge.limit.per for w in windows],
            }
            await self._connection.execute(_WRITE, columns)
