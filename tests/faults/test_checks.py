"""Each check of the fault suite passes a sound record, and fails one that has been doctored."""

import math
import subprocess
import sys
from dataclasses import replace

import pytest

from tests.faults.checks import (
    CHECKS,
    Broken,
    log_verifies,
    logged_once,
    never_overspent,
    never_stale,
)
from tests.faults.record import (
    APPROVAL,
    LIMIT,
    PLAIN,
    RULE,
    SWITCHED,
    Answer,
    Call,
    Change,
    Record,
    Row,
)
from tests.support.needs import ROOT


def add(record, mark, kind, at, effect, reason="", *, answered=True, **fields):
    call = Call(mark, kind, "s", at, at + 0.5, status=200 if answered else 503, **fields)
    if answered:
        call.answers = [Answer(f"id-{mark}", effect, reason)]
    record.calls.append(call)
    record.rows.append(Row(f"id-{mark}", mark, effect))
    return call


@pytest.fixture
def record():
    record = Record(limit=2)
    add(record, "plain", PLAIN, 0, "permit")
    for kind in SWITCHED:
        record.changes += [
            Change(f"{kind}-given", kind, "s", True, 1, 2),
            Change(f"{kind}-ended", kind, "s", False, 4, 5),
        ]
        record.rows += [Row(f"id-{c.mark}", c.mark, None) for c in record.changes[-2:]]
        add(record, f"{kind}-before", kind, 3, "permit")
        add(record, f"{kind}-after", kind, 6, "deny")
    add(record, "redeemed", APPROVAL, 1, "permit", key="k")
    add(record, "too-late", APPROVAL, 1, "deny", "approval_invalid")
    add(record, "first", LIMIT, 1, "permit", key="l")
    add(record, "second", LIMIT, 2, "permit")
    add(record, "third", LIMIT, 3, "deny", "rate_limited")
    record.verifications = [{"ok": True, "size": len(record.rows), "problems": []}]
    return record


def fails(check, record, cause):
    with pytest.raises(Broken, match=cause):
        check(record)


def without(record, mark):
    return replace(
        record,
        calls=[call for call in record.calls if call.mark != mark],
        rows=[row for row in record.rows if row.mark != mark],
    )


def test_a_sound_record_passes(record):
    assert [check(record) for check in CHECKS] == [12, 3, 2, 18]


@pytest.mark.parametrize("check", CHECKS)
def test_an_empty_record_fails(check):
    fails(check, Record(limit=2), "no |never|empty")


def test_an_answer_with_no_row_or_another_effect(record):
    fails(logged_once, replace(record, rows=record.rows[1:]), "not in the log")
    record.rows[0] = record.rows[0]._replace(effect="deny")
    fails(logged_once, record, "differ from their rows")


@pytest.mark.parametrize("answered", [True, False])
def test_a_request_logged_twice(record, answered):
    add(record, "twice", PLAIN, 0, "permit", answered=answered)
    logged_once(record)
    record.rows.append(Row("another-id", "twice", "permit"))
    fails(logged_once, record, "requests were logged more than once")


def test_a_change_logged_twice(record):
    record.rows.append(Row("another-id", "rule-ended", None))
    fails(logged_once, record, "changes were logged more than once")


def test_a_change_needs_a_row_unless_an_earlier_attempt_landed(record):
    record = without(record, "rule-ended")
    fails(logged_once, record, "changes are not in the log")
    record.changes.append(Change("cut-off", RULE, "s", False, 3.5))
    fails(logged_once, record, "changes are not in the log")
    record.rows.append(Row("id-cut-off", "cut-off", None))
    logged_once(record)


def test_a_retry_needs_a_row_of_its_own(record):
    (redeemed,) = (call for call in record.calls if call.mark == "redeemed")
    record.calls.append(replace(redeemed, mark="retry"))
    fails(logged_once, record, "several answers")


@pytest.mark.parametrize(
    ("key", "cause"), [("k", None), ("other", "another key"), (None, "overspent")]
)
def test_only_a_retry_under_its_key_is_free(record, key, cause):
    add(record, "retry", APPROVAL, 2, "permit", key=key)
    record.rows[-1] = record.rows[-1]._replace(retry_of="id-redeemed")
    logged_once(record)
    if cause:
        fails(never_overspent, record, cause)
    else:
        assert never_overspent(record) == 2


def test_rows_that_cannot_be_traced_to_their_requests(record):
    record.rows = [row._replace(mark=None) for row in record.rows]
    fails(logged_once, record, "lack their rows")


@pytest.mark.parametrize("kind", SWITCHED)
def test_a_permit_after_the_end_was_acknowledged(record, kind):
    add(record, "overlapping", kind, 4.9, "permit")
    never_stale(record)
    add(record, "stale", kind, 5.1, "permit")
    record.changes.append(Change("given-later", kind, "s", True, 8, 9))
    fails(never_stale, record, f"permitted by the old {kind}")


@pytest.mark.parametrize("acknowledged", [9, math.inf])
def test_a_permit_may_come_from_a_change_that_is_under_way(record, acknowledged):
    record.changes.append(Change("given-again", RULE, "s", True, 7.2, acknowledged))
    add(record, "early", RULE, 7, "permit")
    never_stale(record)


@pytest.mark.parametrize("kind", SWITCHED)
def test_staleness_needs_cases_on_both_sides(record, kind):
    fails(never_stale, without(record, f"{kind}-before"), "never permitted")
    fails(never_stale, without(record, f"{kind}-after"), "nothing was asked")


@pytest.mark.parametrize("kind", [APPROVAL, LIMIT])
@pytest.mark.parametrize("answered", [True, False])
def test_one_permit_too_many(record, kind, answered):
    add(record, "extra", kind, 1, "permit", answered=answered)
    fails(never_overspent, record, f"{kind}s were overspent")


def test_a_retry_that_spends_again(record):
    record = without(record, "second")
    add(record, "retry", LIMIT, 2, "permit", key="l")
    fails(never_overspent, record, "retries spent")


@pytest.mark.parametrize("mark", ["redeemed", "too-late", "second", "third"])
def test_overspending_needs_something_used_up(record, mark):
    fails(never_overspent, without(record, mark), "used up")


def test_a_log_that_is_damaged_short_unsealed_or_unverified(record):
    damaged = {"ok": False, "size": 18, "problems": [{"kind": "removed"}]}
    fails(log_verifies, replace(record, verifications=[damaged]), "removed")
    short = {"ok": True, "size": 9, "problems": []}
    fails(log_verifies, replace(record, verifications=[short]), "9 of 18")
    fails(log_verifies, replace(record, unsealed=1), "in the queue")
    fails(log_verifies, replace(record, verifications=[]), "not verified")


@pytest.mark.slow
def test_a_missing_program_is_named():
    hidden = "import runpy, shutil; shutil.which = lambda *_, **__: None;"
    hidden += "runpy.run_module('tests.faults', run_name='__main__')"
    done = subprocess.run([sys.executable, "-c", hidden], cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    assert "install pgbouncer first" in done.stderr
