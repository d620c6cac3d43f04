"""One fault from start to finish: load, injection, recovery, and the evidence for the checks."""

import json
import time
from collections import Counter
from contextlib import suppress

from tests.faults.checks import CHECKS, Broken, require
from tests.faults.record import Row
from tests.faults.traffic import Traffic
from tests.support.server import until

PATIENCE = 45
_ROWS = """
    SELECT id::text, request_id, CASE WHEN event_type = 'policy_evaluated' THEN decision END,
        details::json ->> 'retry_of'
    FROM audit_log l LEFT JOIN audit_detail USING (id) WHERE l.workspace = $1
"""


def _exceptions_in(log):
    entries = (json.loads(line) for line in log.split("\n")[:-1] if line.startswith("{"))
    return [
        f"a replica logged {e['exception']} ({e['event'].strip()}) at {e.get('stack', [])[-3:]}"
        for e in entries
        if "exception" in e
    ]


class Trial:
    """One run of one scenario. `seconds` is the shortest time that a fault should last."""

    def __init__(self, rig, short):
        self.rig, self.short = rig, short
        self.seconds, self.repeats = (1, 1) if short else (3, 3)
        self.traffic = Traffic(rig)
        self.figures, self.problems = {}, []
        self._recoveries, self._judged = [], []

    def run(self, scenario):
        logged_before = {server: len(server.log_text) for server in self.rig.servers}
        try:
            with self.traffic:
                self.await_all_kinds()
                scenario(self)
            self._gather_evidence()
        except (Broken, AssertionError) as error:
            self.problems.append(f"{scenario.__name__}: {error}")
            return
        for check in CHECKS:
            try:
                self._judged.append(check(self.traffic.record))
            except Broken as error:
                self.problems.append(f"{check.__name__}: {error}")
        self.problems += self.traffic.caller.surprises[:3]
        for server in self.rig.servers:
            self.problems += _exceptions_in(server.log_text[logged_before.get(server, 0) :])[:1]

    def await_recovery(self, since=None):
        """The fault is over. Wait until both replicas do every kind of work again."""
        since = since or time.monotonic()
        self.await_all_kinds(since)
        self._recoveries.append(max(self.traffic.first_answers(since).values()) - since)

    def expect_outage(self):
        """Waits out a fault. Both replicas must answer 503, and decide no request sent in it."""
        began = time.monotonic()

        def refusing():
            return {c.replica for c in self.traffic.calls_since(began) if c.status == 503}

        time.sleep(self.seconds)
        self.wait_for(lambda: refusing() == {0, 1}, "503 from both replicas")
        answered = [call for call in self.traffic.calls_since(began) if call.answers]
        require(not answered, f"answered when nothing could be stored: {answered[:1]}")

    def wait_for(self, condition, what):
        try:
            return until(condition, PATIENCE)
        except AssertionError:
            raise Broken(f"waited {PATIENCE} s for {what}") from None

    def summary(self):
        calls = self.traffic.record.calls
        statuses = Counter(call.status for call in calls)
        figures = {
            "answers": sum(len(call.answers) for call in calls),
            "503s": statuses[503],
            "no reply": statuses[None],
            "recovery": f"{max(self._recoveries):.2f} s" if self._recoveries else "none",
        }
        if len(self._judged) == len(CHECKS):
            figures |= zip(("barred", "used up", "sealed"), self._judged[1:], strict=True)
        return ", ".join(f"{name} {value}" for name, value in (figures | self.figures).items())

    def await_all_kinds(self, since=None):
        since = since or time.monotonic()
        with suppress(AssertionError):
            until(lambda: not self.traffic.lacking_since(since), PATIENCE)
        lacking = self.traffic.lacking_since(since)
        require(not lacking, f"after {PATIENCE} s, still without {', '.join(lacking)}")

    def _gather_evidence(self):
        record, workspace, database = self.traffic.record, self.traffic.workspace, self.rig.database

        def queued():
            return database.value(
                "SELECT count(*) FROM audit_queue WHERE workspace = $1", workspace
            )

        with suppress(AssertionError):
            until(lambda: not queued(), PATIENCE)
        record.unsealed = queued()
        record.rows = [Row(*row.values()) for row in database.sql(_ROWS, args=[workspace])]
        # Prefer to verify against a checkpoint that the service returned but no longer stores,
        # because the events behind it may have been lost.
        notes = "SELECT note FROM audit_checkpoints WHERE workspace = $1"
        stored = {row["note"] for row in database.sql(notes, args=[workspace])}
        doubtful = [note for note in record.checkpoints if note not in stored]
        auditor = self.rig.replicas[1].client("auditor", workspace=workspace)
        for note in doubtful[:1] or record.checkpoints[:1]:
            response = auditor.post("/api/audit/verify", json={"checkpoint": note}, timeout=120)
            require(response.is_success, f"verifying answered {response.text}")
            record.verifications.append(response.json())
