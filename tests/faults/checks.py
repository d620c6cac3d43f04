"""The four invariants that must hold after any fault.

Each check also fails if the record has no cases for it to judge.
"""

from collections import Counter, defaultdict

from tests.faults.record import APPROVAL, LIMIT, SWITCHED, Record


class Broken(Exception):
    pass


def require(condition, message):
    if not condition:
        raise Broken(message)


def _none(offenders, what):
    require(not offenders, f"{len(offenders)} {what}, such as {next(iter(offenders), None)}")


def logged_once(record: Record) -> int:
    """Every answered decision is in the log exactly once. Returns how many there were.

    Ids are unique in the table, so a duplicate would show as a second id with the same
    X-Request-ID.
    """
    effects = {row.id: row.effect for row in record.rows}
    marked = defaultdict(list)
    for row in record.rows:
        if row.effect:
            marked[row.mark].append(row.id)
    answers = [(call, answer) for call in record.calls for answer in call.answers]
    require(answers, "no decision was answered")
    _none([a for _, a in answers if a.id not in effects], "answers are not in the log")
    _none([a for _, a in answers if effects[a.id] != a.effect], "answers differ from their rows")

    givings = Counter(answer.id for _, answer in answers)
    _none([id for id, count in givings.items() if count > 1], "rows stand for several answers")
    repeated = [
        call
        for call in record.calls
        if len(marked[call.mark]) > call.questions
        or (call.answers and not set(marked[call.mark]) <= {a.id for a in call.answers})
    ]
    _none(repeated, "requests were logged more than once")
    unmarked = [call for call in record.calls if call.answers]
    _none([c for c in unmarked if len(marked[c.mark]) < c.questions], "requests lack their rows")

    marks = Counter(row.mark for row in record.rows)
    acknowledged = [c for c in record.changes if c.acknowledged < float("inf")]
    _none([c for c in acknowledged if marks[c.mark] > 1], "changes were logged more than once")
    unlogged = [c for c in acknowledged if not marks[c.mark] and not _was_done(c, record, marks)]
    _none(unlogged, "changes are not in the log")
    return len(answers)


def _was_done(change, record, marks):
    """Whether an earlier, unacknowledged attempt committed, leaving this one nothing to change."""
    return any(
        (other.kind, other.subject, other.permits) == (change.kind, change.subject, change.permits)
        and other.began < change.began
        and other.acknowledged == float("inf")
        and marks[other.mark]
        for other in record.changes
    )


def never_stale(record: Record) -> int:
    """No rule, consent or share permits a request that began after its acknowledged withdrawal.

    Returns how many requests fell wholly between a withdrawal and the next attempt to permit.
    """
    judged = 0
    for kind in SWITCHED:
        changes = defaultdict(list)
        for change in record.changes:
            if change.kind == kind:
                changes[change.subject].append(change)
        calls = [call for call in record.calls if call.kind == kind and call.answers]
        barred = [call for call in calls if _is_barred(call, changes[call.subject])]
        require(any(map(_permits, calls)), f"the {kind} never permitted")
        require(barred, f"nothing was asked while the {kind} was withdrawn")
        _none(list(filter(_permits, barred)), f"requests were permitted by the old {kind}")
        judged += len(barred)
    return judged


def _permits(call):
    return call.answers[0].effect == "permit"


def _is_barred(call, changes):
    ends = [c.began for c in changes if not c.permits and c.acknowledged < call.began]
    if not ends:
        return False
    # An attempt that was never acknowledged may still commit, at any time.
    end = max(ends)
    return not any(c.permits and c.began < call.ended and c.acknowledged > end for c in changes)


def never_overspent(record: Record) -> int:
    """No approval permits twice, and no counter passes its limit.

    A permit counts whether it was answered or only logged. A retry's permit does not count if an
    earlier attempt with the same Idempotency-Key was counted. Returns how many approvals and
    counters were used up and then asked for again.
    """
    paid_by = {row.id: row.retry_of for row in record.rows if row.retry_of}
    logged = defaultdict(set)
    for row in record.rows:
        if row.effect == "permit":
            logged[row.mark].add(row.id)
    judged = 0
    for kind, most, refusal in (
        (APPROVAL, 1, "approval_invalid"),
        (LIMIT, record.limit, "rate_limited"),
    ):
        permits, keyed, refused = defaultdict(set), defaultdict(set), set()
        for call in record.calls:
            if call.kind == kind:
                ids = logged[call.mark] | {a.id for a in call.answers if a.effect == "permit"}
                if call.key:
                    ids = {paid_by.get(id, id) for id in ids}
                    keyed[call.key] |= ids
                permits[call.subject] |= ids
                if any(answer.reason == refusal for answer in call.answers):
                    refused.add(call.subject)
        spent = {subject: len(ids) for subject, ids in permits.items()}
        _none([item for item in spent.items() if item[1] > most], f"{kind}s were overspent")
        _none([key for key, ids in keyed.items() if len(ids) > 1], f"retries spent a {kind} twice")
        payers = Counter(id for ids in keyed.values() for id in ids)
        _none([id for id, keys in payers.items() if keys > 1], f"{kind}s paid for another key")
        used_up = [subject for subject in refused if spent[subject] == most]
        require(used_up, f"no {kind} was used up and then asked for again")
        judged += len(used_up)
    return judged


def log_verifies(record: Record) -> int:
    """Every event was sealed, and the log still verifies against the checkpoints that we kept."""
    require(record.rows, "the log is empty")
    require(record.verifications, "the log was not verified")
    require(not record.unsealed, f"the sealers left {record.unsealed} commits in the queue")
    for verdict in record.verifications:
        require(verdict["ok"], f"verification found {verdict['problems'][:3]}")
        size, events = verdict["size"], len(record.rows)
        require(size >= events, f"verification covered {size} of {events} events")
    return len(record.rows)


CHECKS = (logged_once, never_stale, never_overspent, log_verifies)
