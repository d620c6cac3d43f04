from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.postgres import new_cluster
from tests.support.server import EVALUATE, Server, until


@pytest.mark.slow
def test_a_commit_that_no_synchronous_standby_confirmed_is_not_acknowledged():
    with new_cluster() as cluster:
        database = cluster.new_database()
        with Server(**database.hardened, PDP_COMMIT_TIMEOUT="20") as server:
            admin = server.client("admin")
            cluster.run(
                "ALTER SYSTEM SET synchronous_standby_names = 'absent'", "SELECT pg_reload_conf()"
            )

            def with_the_wait_cancelled(path, body, method="POST"):
                cancel = "SELECT pg_cancel_backend(pid) FROM pg_stat_activity"
                with ThreadPoolExecutor(1) as pool:
                    call = pool.submit(admin.request, method, path, json=body)
                    while not call.done():
                        cluster.run(f"{cancel} WHERE wait_event = 'SyncRep'")
                    return call.result().status_code

            until(lambda: with_the_wait_cancelled(EVALUATE, {"tool": "t"}) == 503)
            rule = {"action": "BLOCK", "condition": True}
            assert with_the_wait_cancelled("/api/policies", rule) == 503
            # The second finds the first one's checkpoint, and has nothing to add to it.
            for _ in range(2):
                assert with_the_wait_cancelled("/api/audit/checkpoint", None, "GET") == 503
            cluster.run("ALTER SYSTEM RESET synchronous_standby_names", "SELECT pg_reload_conf()")
            assert admin.decide({"tool": "t"})
