"""The promises under failure: no answer without a record, and no answer from a replaced rule."""

import asyncio
import json
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from pdp.cli.serve import allow_many_connections
from tests.faults.wire import Wire
from tests.support.load import answered, asking, at_once
from tests.support.postgres import holding
from tests.support.proxy import Proxy
from tests.support.server import EVALUATE, Server, token, until

CALL = {"tool": "search_emails"}


def recorded(database):
    rows = database.sql(
        "SELECT id::text, decision FROM audit_log JOIN audit_detail USING (id)"
        " WHERE event_type = 'policy_evaluated'"
    )
    return {row["id"]: row["decision"] for row in rows}


def assert_all_recorded(database, answers):
    assert {a["decision_id"]: a["effect"] for a in answers}.items() <= recorded(database).items()


def assert_unavailable(response):
    assert response.status_code == 503
    assert (response.json()["effect"], response.json()["reason"]) == ("deny", "audit_unavailable")
    assert response.headers["Retry-After"] == "1"


def waiting_for_a_lock(database):
    return database.value(
        "SELECT count(*) FROM pg_stat_activity"
        " WHERE datname = current_database() AND wait_event_type = 'Lock'"
    )


@pytest.fixture(scope="module")
def proxied(cluster):
    database = cluster.new_database()
    with Proxy(cluster.socket) as proxy, Server(**database.through(proxy.port)) as server:
        yield database, proxy, server


def test_a_server_killed_under_load_has_a_row_for_every_answer(database):
    with Server(**database.hardened) as server, asking(server.client("evaluator"), CALL) as sent:
        until(lambda: len(sent) > 500)
        server.stop(signal.SIGKILL)
    assert len(answered(sent)) > 500
    assert_all_recorded(database, answered(sent))


@pytest.mark.slow
def test_concurrent_decisions_share_commits_across_workspaces(database):
    with Server(**database.hardened, PDP_COMMIT_TIMEOUT="20") as server:
        clients = [server.client("evaluator", workspace=f"w{n}") for n in range(4)]
        for client in clients:
            client.decide(CALL)
        with ThreadPoolExecutor(40) as pool:
            with holding(database.superuser, "LOCK audit_log"):
                waiting = [pool.submit(client.decide, CALL) for client in clients * 10]
                until(lambda: waiting_for_a_lock(database))
                time.sleep(0.5)
                assert not any(answer.done() for answer in waiting)
            ids = [answer.result()["decision_id"] for answer in waiting]
    rows = database.sql(
        "SELECT workspace, audit_log.xmin::text AS commit"
        " FROM unnest($1::uuid[]) WITH ORDINALITY asked (id, n)"
        " JOIN audit_log USING (id) ORDER BY n",
        args=[ids],
    )
    assert [row["workspace"] for row in rows] == ["w0", "w1", "w2", "w3"] * 10
    assert len({row["commit"] for row in rows}) < 20


@pytest.mark.slow
def test_a_second_replica_never_answers_from_a_replaced_rule(database):
    starting = [Server(**database.hardened), Server("--workers", 2, **database.hardened)]
    with starting[0] as one, starting[1] as other:
        admin, evaluator = one.client("admin"), other.client("evaluator")
        admin.add_rule("flip", reason="v2", priority=999)
        acknowledged = []
        with asking(evaluator, CALL, callers=6) as sent:
            for version in range(3, 43):
                patch = {"action": ("ALLOW", "BLOCK")[version % 2], "reason": f"v{version}"}
                assert admin.put("/api/policies/flip", json=patch).json()["version"] == version
                acknowledged.append((time.monotonic(), version))
                answer = evaluator.decide(CALL)
                assert (answer["reason"], answer["outcome"]) == (patch["reason"], patch["action"])
    for began, response in sent:
        newest = max((version for at, version in acknowledged if at < began), default=2)
        assert response.json()["policy_version"] >= newest
        assert response.json()["reason"] == f"v{response.json()['policy_version']}"
    # A decision that was thrown away for its old snapshot left no row.
    assert len(recorded(database)) == len(sent) + len(acknowledged)


def test_a_version_number_that_recurs_after_a_restore_is_not_trusted(
    admin, shared_database, workspace
):
    admin.add_rule("lost-in-the-restore")
    assert admin.decide(CALL)["effect"] == "permit"
    tables = ("policy_heads", "policy_versions", "policy_objects", "policy_history")
    shared_database.sql(*(f"DELETE FROM {t} WHERE workspace = '{workspace}'" for t in tables))
    admin.add_rule("another", condition=False)
    answer = admin.decide(CALL)
    assert (answer["effect"], answer["policy_version"]) == ("deny", 1)


@pytest.mark.parametrize("fault", ["go_down", "hang"])
def test_without_postgres_callers_get_503_and_it_recovers_by_itself(proxied, fault):
    database, proxy, server = proxied
    admin, unseen = server.client("admin"), server.client("admin", workspace=fault)
    admin.decide(CALL)
    getattr(proxy, fault)()
    calls = [lambda c=client: c.post(EVALUATE, json=CALL) for client in (admin, unseen) * 5]
    others = [lambda p=path: admin.get(p) for path in ("/ready", "/api/policies", "/audit/export")]
    responses = at_once(calls + others)
    for response in responses[:10]:
        assert_unavailable(response)
        assert response.elapsed.total_seconds() < 2
    assert "decision_id" in responses[0].json()
    assert [response.status_code for response in responses[10:]] == [503] * 3
    assert admin.get("/health").status_code == 200
    proxy.recover()
    assert_all_recorded(database, [admin.decide(CALL), unseen.decide(CALL)])
    assert admin.get("/ready").status_code == admin.get("/api/policies").status_code == 200


def test_a_lost_acknowledgement_is_retried_into_one_row(proxied):
    database, proxy, server = proxied
    evaluator = server.client("evaluator")
    evaluator.decide(CALL)
    before = recorded(database)
    database.sql("DELETE FROM write_probes")
    proxy.lose_next_acknowledgement()
    answer = evaluator.decide(CALL)
    assert proxy.answers_lost == 1
    assert recorded(database).keys() - before.keys() == {answer["decision_id"]}
    # A retry that wrote nothing would not have waited for a synchronous standby.
    assert database.value("SELECT count(*) FROM write_probes") == 1


def test_a_database_that_refuses_writes_is_not_ready(proxied):
    database, proxy, server = proxied
    evaluator = server.client("evaluator")
    read_only = f"ALTER DATABASE {database.name} SET default_transaction_read_only = "
    database.cluster.run(read_only + "on")
    proxy.recover()
    assert_unavailable(evaluator.post(EVALUATE, json=CALL))
    assert evaluator.get("/ready").status_code == 503
    database.cluster.run(read_only + "off")
    assert evaluator.get("/ready").status_code == 200


def test_an_event_that_postgres_refuses_harms_no_other_in_its_commit(proxied):
    database, _, server = proxied
    evaluator = server.client("evaluator")
    database.sql("ALTER TABLE audit_detail ADD CHECK (resource_id <> 'poison')")
    bodies = [{"tool": "poison"} if n % 10 == 5 else CALL for n in range(40)]
    responses = at_once([lambda b=body: evaluator.post(EVALUATE, json=b) for body in bodies])
    assert [r.status_code for r in responses] == [200 if b is CALL else 400 for b in bodies]
    assert_all_recorded(database, [r.json() for r in responses if r.is_success])
    assert "poison" not in server.log_text


@pytest.mark.slow
def test_a_burst_that_outruns_the_database_waits_or_gets_503(database):
    settings = {"PDP_MAX_WAITING_DECISIONS": "5", "PDP_COMMIT_TIMEOUT": "20"}
    with Server(**database.hardened, **settings) as server, ThreadPoolExecutor(20) as pool:
        evaluator = server.client("evaluator")
        with holding(database.superuser, "LOCK audit_log"):
            burst = [pool.submit(evaluator.post, EVALUATE, json=CALL) for _ in range(20)]
            until(lambda: sum(call.done() for call in burst) == 15)
        responses = [call.result() for call in burst]
        assert evaluator.decide(CALL)
    refused = [response for response in responses if not response.is_success]
    assert len(refused) == 15
    for response in refused:
        assert_unavailable(response)
        assert "PDP_MAX_WAITING_DECISIONS" in response.json()["error"]
    assert len(recorded(database)) == 6
    assert_all_recorded(database, [r.json() for r in responses if r.is_success])


@pytest.mark.slow
def test_a_long_queue_that_stands_still_refuses_before_it_is_full(database):
    allow_many_connections()
    wire, headers = Wire(), {"Authorization": f"Bearer {token('evaluator')}"}

    async def crowd(release):
        calls = []
        while len(calls) < 3000 and not any(call.done() for call in calls):
            asked = (wire.send(server.port, "POST", EVALUATE, CALL, headers) for _ in range(50))
            calls += map(asyncio.create_task, asked)
            await asyncio.sleep(0.02)
        await asyncio.to_thread(release, "ROLLBACK")
        answers = await asyncio.gather(*calls)
        wire.close()
        return [(status, json.loads(body)) for status, body in answers]

    with Server(**database.hardened, PDP_COMMIT_TIMEOUT="30") as server:
        server.client("evaluator").decide(CALL)
        with holding(database.superuser, "LOCK audit_log") as run:
            answers = asyncio.run(crowd(run))
    served = [body for status, body in answers if status == 200]
    refused = {(status, body["error"]) for status, body in answers if status != 200}
    assert refused == {(503, "more decisions are arriving than can be recorded")}
    assert len(served) >= 1000
    assert_all_recorded(database, served)


@pytest.mark.parametrize("fields", [{}, {"limit": {"max": 9, "per": "1h"}}])
@pytest.mark.slow
def test_commits_are_timed_and_their_failures_counted(database, fields):
    def metric(name):
        return float(admin.get("/metrics").text.split(f"\n{name} ")[1].split()[0])

    with Server(**database.hardened) as server:
        admin = server.client("admin", workspace="metered")
        admin.add_rule("all", **fields)
        admin.decide(CALL)
        commits = metric("pdp_commit_seconds_count")
        admin.decide(CALL)
        assert metric("pdp_commit_seconds_count") == commits + 1
        with holding(database.superuser, "LOCK audit_log"):
            assert_unavailable(admin.post(EVALUATE, json=CALL))
        assert metric("pdp_commit_failures_total") == 1


def test_a_shutdown_finishes_what_is_in_flight(database):
    with Server(**database.hardened, PDP_COMMIT_TIMEOUT="20") as server:
        with ThreadPoolExecutor(1) as pool, holding(database.superuser, "LOCK audit_log") as run:
            in_flight = pool.submit(server.client("evaluator").decide, CALL)
            until(lambda: waiting_for_a_lock(database))
            server.process.terminate()
            time.sleep(0.5)
            assert server.process.poll() is None
            run("ROLLBACK")
            assert_all_recorded(database, [in_flight.result()])
        assert server.process.wait(10) == 0


def test_a_policy_that_cannot_be_read_in_time_is_a_503_too(proxied):
    database, _, server = proxied
    admin = server.client("admin", workspace="locked")
    rules = [{"action": "ALLOW", "condition": True}]
    admin.post("/api/policies/import", json={"rules": rules}).raise_for_status()
    with holding(database.superuser, "LOCK policy_objects"):
        assert_unavailable(admin.post(EVALUATE, json=CALL))
    assert admin.decide(CALL)["effect"] == "permit"
