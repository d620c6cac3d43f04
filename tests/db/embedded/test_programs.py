"""Which Postgres the embedded server runs, when the machine has none, one or several."""

import os
import subprocess

import pytest

from pdp.base.errors import SetupError
from pdp.db.embedded import binaries, embedded_postgres, programs
from tests.support.needs import lacking
from tests.support.postgres import reachable_folder, sql
from tests.support.server import Server, environment, run_pdp

WHEEL = programs.wheel_binaries()


@pytest.fixture
def machine(monkeypatch):
    """A folder that stands for every place where Postgres is looked for."""
    with reachable_folder() as folder:
        monkeypatch.setenv("PATH", f"{folder}/first:{folder}/second")
        monkeypatch.setattr(programs, "_PACKAGED", (f"{folder}/packaged-*",))
        yield folder.resolve()


def install(folder, version):
    """Programs that can only tell their version."""
    folder.mkdir()
    for name in ("postgres", "initdb"):
        (folder / name).write_text(f"#!/bin/sh\necho '{name} (PostgreSQL) {version}'\n")
    for path in (folder, *folder.iterdir()):
        path.chmod(0o755)
    return folder


def test_path_comes_first_then_the_newest_package_then_the_wheel(machine):
    assert binaries() == WHEEL
    assert install(machine / "packaged-b", "15.4 (Debian 15.4-1)") == binaries()
    assert install(machine / "packaged-a", "17.0") == binaries()
    assert install(machine / "second", "16.2") == binaries()
    assert install(machine / "first", "15.1") == binaries()


@pytest.mark.parametrize("version", ["14.9", "9.6.24", "19beta1", "unknown"])
def test_an_old_or_unreleased_version_is_passed_over(machine, version):
    install(machine / "first", version)
    assert binaries() == WHEEL


def test_an_incomplete_or_broken_installation_is_passed_over(machine):
    (install(machine / "first", "17.1") / "initdb").unlink()
    (install(machine / "second", "17.1") / "postgres").write_bytes(b"\x7fELF")
    assert binaries() == WHEEL


def test_one_that_hangs_is_passed_over(machine, monkeypatch):
    monkeypatch.setattr(programs, "_PROBE_SECONDS", 0.2)
    (install(machine / "first", "17.1") / "postgres").write_text("#!/bin/sh\nexec /bin/sleep 600\n")
    assert binaries() == WHEEL


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
def test_one_that_only_root_can_run_is_passed_over(machine):
    install(machine / "first", "17.1").chmod(0o700)
    assert binaries() == WHEEL


def test_a_link_leads_to_the_rest_of_the_programs(machine):
    real = install(machine / "elsewhere", "17.1")
    (machine / "first").mkdir()
    (machine / "first/postgres").symlink_to(real / "postgres")
    assert binaries() == real


def test_the_working_folder_is_not_searched(machine, monkeypatch):
    monkeypatch.chdir(install(machine / "here", "17.1"))
    monkeypatch.setenv("PATH", ":.")
    assert binaries() == WHEEL


def test_with_none_at_all_it_says_what_to_do(machine, monkeypatch):
    monkeypatch.setattr(programs, "_WHEEL", "not_installed")
    with pytest.raises(SetupError, match="No Postgres 15 or newer"):
        binaries()


def test_data_stays_with_the_version_that_made_it(machine):
    (machine / "first").mkdir(0o755)
    (machine / "first/cat").symlink_to("/bin/cat")
    with embedded_postgres(machine / "pdp") as urls:
        sql(urls.owner, "CREATE TABLE kept AS SELECT 7 AS mark")
    install(machine / "second", "17.1")
    with embedded_postgres(machine / "pdp") as urls:
        assert sql(urls.owner, "TABLE kept") == [{"mark": 7}]


@pytest.mark.parametrize(
    ("recorded", "message"), [("17\n", "Install Postgres 17"), ("", "PG_VERSION is missing or")]
)
def test_data_that_nothing_here_opens_is_left_as_it_is(machine, recorded, message):
    install(machine / "first", "18.0")
    data = machine / "pdp/postgres/data"
    data.mkdir(parents=True)
    (data / "PG_VERSION").write_text(recorded)
    with pytest.raises(SetupError, match=message), embedded_postgres(machine / "pdp"):
        pass
    assert [path.read_text() for path in data.iterdir()] == [recorded]


def test_the_machines_own_postgres_serves_and_is_tuned(cluster):
    if binaries() == WHEEL:
        lacking("an installed Postgres")
    (found,) = cluster.run(
        "SELECT setting, current_setting('shared_buffers') AS buffers"
        " FROM pg_config WHERE name = 'BINDIR'"
    )
    assert found == {"setting": str(binaries()), "buffers": "256MB"}


@pytest.mark.slow
def test_moving_to_another_postgres_as_the_docs_say():
    with reachable_folder() as folder:
        data, dump = folder / "pdp", folder / "pdp.dump"

        def run(program, *arguments, **variables):
            place = ("-h", (data / "postgres/socket-path").read_text(), "-U", "pdp_owner")
            command = [binaries() / program, *place, "-d", "pdp", *arguments]
            subprocess.run(command, env=environment(**variables), check=True)

        too_old = install(folder / "old", "14.9")
        with Server("--data-dir", data, PATH=f"{too_old}:{os.environ['PATH']}") as old:
            assert old.logged("embedded_postgres")[0]["programs"] == str(binaries())
            assert old.logged("postgres_passed_over")[0]["program"] == str(too_old / "postgres")
            admin = old.client("admin")
            admin.add_rule("ours", priority=10_000)
            first = admin.decide({"tool": "t"})["decision_id"]
            kept = admin.get("/api/audit/checkpoint").text
            everything = {"PGOPTIONS": "-c pdp.maintenance=on"}
            run("pg_dump", "--enable-row-security", "-Fc", "-f", dump, **everything)
        (data / "postgres").rename(data / "postgres.old")
        with Server("--data-dir", data):
            run("pg_restore", "--clean", "--if-exists", "--single-transaction", dump)
        with Server("--data-dir", data) as new:
            admin = new.client("admin")
            second = admin.decide({"tool": "t"})
            assert second["rule_id"] == "ours"
            assert [event["id"] for event in admin.decisions()] == [first, second["decision_id"]]
            (folder / "kept.txt").write_text(kept)
            flags = ("--url", new.url, "--data-dir", data, "--checkpoint", folder / "kept.txt")
            verified = run_pdp("audit", "verify", *flags)
            assert verified.returncode == 0, verified.stdout + verified.stderr
