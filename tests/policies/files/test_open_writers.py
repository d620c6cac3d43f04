"""Half of a file is never loaded, and a refused file is tried again."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from pdp.base.errors import SetupError
from pdp.policies.files import open_writers
from pdp.policies.files.open_writers import Writers, read_when_written
from tests.support.server import Server, until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux shows a file's writers")

BROAD = "rules:\n  - {id: all, action: ALLOW, condition: true}\n"
BLOCK = "  - {id: no-wipe, action: BLOCK, priority: 1, condition: {'==': [{var: tool}, wipe]}}\n"


@pytest.fixture
def config(tmp_path):
    path = tmp_path / "config.yaml"
    path.write_text("{}")
    return path


def write_half(file, text=BROAD):
    file.write(text)
    file.flush()


@pytest.fixture(params=["by lease", "by inotify"])
def either_way(request, monkeypatch):
    """Whoever runs the tests owns their files, and so is never refused a lease."""
    if request.param == "by inotify":
        monkeypatch.setattr(open_writers, "has_open_writer", lambda _path: None)


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("how", ["in place", "deleted first", "through a link", "after a rename"])
def test_a_writer_is_seen_until_it_closes_the_file(config, tmp_path, how):
    watched = config
    if how == "through a link":
        (tmp_path / "etc").mkdir()
        (watched := tmp_path / "etc" / "link.yaml").symlink_to(config)
    with closing(Writers(watched)) as writers:
        if how == "deleted first":
            config.unlink()
        if how == "after a rename":
            (tmp_path / "new").write_text("{}")
            (tmp_path / "new").replace(config)
        assert not writers.is_being_written()
        with config.open("w") as file:
            write_half(file)
            config.read_text()
            (tmp_path / "another").write_text("")
            assert writers.is_being_written()
            assert writers.is_being_written()
        assert not writers.is_being_written()


@pytest.mark.usefixtures("either_way")
def test_a_file_renamed_over_one_that_is_held_open_is_ready(config, tmp_path):
    with closing(Writers(config)) as writers, config.open("w") as file:
        write_half(file)
        (tmp_path / "new").write_text("{}")
        (tmp_path / "new").replace(config)
        assert not writers.is_being_written()


def test_a_start_gives_up_on_a_writer_that_never_finishes(config, monkeypatch):
    monkeypatch.setattr(open_writers, "_START_WAIT_SECONDS", 0.2)
    with config.open("a"), pytest.raises(SetupError, match="still writing it"):
        read_when_written(config, lambda path: path.read_text())


def test_a_pipe_is_read_once(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor() as pool:
        pool.submit(pipe.write_text, BROAD)
        assert read_when_written(pipe, lambda path: path.read_text())[0] == BROAD


@pytest.mark.slow
def test_half_of_a_file_decides_nothing_at_a_start_or_later(database, config, tmp_path):
    def versions():
        return len(admin.get("/api/policy-versions").json())

    def wait_for_warnings(count):
        until(lambda: len(starting.logged("waiting_for_writer")) == count, 60)

    governance = tmp_path / "policies.json"
    with config.open("w") as file, governance.open("w") as other:
        write_half(file)
        starting = Server(
            "--config", config, PDP_GOVERNANCE_FILE=str(governance), **database.hardened
        )
        try:
            wait_for_warnings(1)
            file.write(BLOCK)
            file.close()
            wait_for_warnings(2)
            other.write('[{"type": "min_approvals", "min": 2}]')
        except BaseException:
            starting.__exit__()
            raise
    with starting as server:
        admin = server.client("admin")
        assert (admin.decide({"tool": "wipe"})["rule_id"], versions()) == ("no-wipe", 3)
        with config.open("w") as file:
            write_half(file, BROAD.replace("all", "everything"))
            wait_for_warnings(3)
            until(lambda: "pdp_config_ok 0.0" in admin.get("/metrics").text)
            assert (admin.decide({"tool": "wipe"})["rule_id"], versions()) == ("no-wipe", 3)
            file.write(BLOCK)
        until(lambda: "pdp_config_ok 1.0" in admin.get("/metrics").text)
        assert (admin.decide({"tool": "wipe"})["rule_id"], versions()) == ("no-wipe", 4)


@pytest.mark.slow
def test_a_refused_file_is_tried_again_when_the_policy_changes(database, config):
    with Server("--config", config, **database.hardened) as server:
        admin = server.client("admin")
        config.write_text(BROAD.replace("true", "true, dependsOn: [switch], pluginGroup: mail"))
        until(lambda: server.logged("config_rejected"))
        admin.add_rule("unrelated", condition=False)
        admin.post("/api/plugin-groups", json={"id": "mail", "pluginIds": ["gmail"]})
        until(lambda: "dependsOn" in server.logged("config_rejected")[-1]["cause"])
        admin.add_rule("switch", condition=False)
        until(lambda: admin.get("/api/policies/all").is_success)

        admin.add_rule("user", condition=False, dependsOn=["all"])
        config.write_text("{}")
        until(lambda: "depend on it" in server.logged("config_rejected")[-1]["cause"])
        admin.delete("/api/policies/user")
        until(lambda: admin.get("/api/policies/all").status_code == 404)
        until(lambda: "pdp_config_ok 1.0" in admin.get("/metrics").text)
        assert len(server.logged("config_rejected")) == 3
        assert len(admin.events(actor_id="pdp:config")) == 2
