"""HTTP clients that others wrote ask for a decision and change the policy."""

import csv
import gzip
import io
import json
import re
import subprocess
from pathlib import Path
from typing import NamedTuple

import pytest

from tests.support.needs import ROOT, lacking, program
from tests.support.server import EVALUATE, Server, token

HERE = Path(__file__).parent
CURL_OPTIONS = {
    "plain": [],
    "http2": ["--http2"],
    "chunked": ["-H", "Transfer-Encoding: chunked"],
    # If the server never said to go on, curl would wait past the timeout of `output_of`.
    "expect": ["-H", "Expect: 100-continue", "--expect100-timeout", "600"],
    "gzip": ["-H", "Content-Encoding: gzip"],
}


class Post(NamedTuple):
    how: str
    url: str
    token: str
    body: str


def output_of(*command, input=None):
    done = subprocess.run(command, input=input, capture_output=True, timeout=120)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode()


def by_curl(posts):
    answers = []
    for how, url, bearer, body in posts:
        options = [option for way in how.split("+") for option in CURL_OPTIONS[way]]
        options += ["-H", f"Authorization: Bearer {bearer}", "-w", "\n%{http_code}"]
        sent = gzip.compress(body.encode()) if "gzip" in how else body.encode()
        printed = output_of(
            program("curl"), "-sS", *options, "--data-binary", "@-", url, input=sent
        )
        text, status = printed.rsplit("\n", 1)
        answers.append((int(status), json.loads(text)))
    return answers


def by_script(posts, *command):
    """One process sends them all, over the connections that its client keeps."""
    printed = output_of(*command, *(field for post in posts for field in post))
    return [(int(line[:3]), json.loads(line[4:])) for line in printed.splitlines()]


def by_java(posts):
    java = program("java")
    if "jdk.compiler" not in output_of(java, "--list-modules"):
        lacking("a JDK: this java cannot run a source file")
    return by_script(posts, java, HERE / "Send.java")


def changes_and_decisions(server, bearer, ways):
    """For each way to send: a new rule, and a call that only that rule permits."""
    for how in ways:
        rule = {"id": how, "action": "ALLOW", "condition": {"==": [{"var": "tool"}, how]}}
        yield Post(how, f"{server.url}/api/policies", bearer, json.dumps(rule))
        yield Post(how, server.url + EVALUATE, bearer, json.dumps({"tool": how}))


def check_changes_and_decisions(admin, answers, ways):
    assert [status for status, _ in answers] == [201, 200] * len(ways), answers
    for how, (_, answer) in zip(ways, answers[1::2], strict=True):
        (event,) = admin.decisions(id=answer["decision_id"])
        assert (answer["effect"], answer["rule_id"], event["rule_id"]) == ("permit", how, how)


@pytest.mark.parametrize("how", [*CURL_OPTIONS, "http2+chunked+expect+gzip"])
def test_curl(server, admin, workspace, how):
    posts = changes_and_decisions(server, token("admin", workspace=workspace), [how])
    check_changes_and_decisions(admin, by_curl(posts), [how])


def test_the_fetch_of_node(server, admin, workspace):
    ways = ["plain", "chunked", "gzip"]
    posts = changes_and_decisions(server, token("admin", workspace=workspace), ways)
    check_changes_and_decisions(admin, by_script(posts, program("node"), HERE / "send.mjs"), ways)


@pytest.mark.slow
def test_the_default_client_of_java_with_the_request_in_the_readme(database):
    readme = (ROOT / "README.md").read_text()
    path, body = re.search(r"curl -s http://[^/]+(\S+) -d '(.*?)'", readme, re.S).groups()
    export = re.search(r"'http://[^/]+(/audit/export\S*)'", readme)[1]
    ways = ["plain", "chunked", "expect"]
    with Server("--dev", **database.hardened) as server:
        bearer = re.search(r"TOKEN=(\S+)", server.output)[1]
        posts = changes_and_decisions(server, bearer, ways)
        (status, answer), *others = by_java([Post("plain", server.url + path, "", body), *posts])
        assert (status, answer["effect"]) == (200, "permit"), answer

        admin = server.with_token(bearer)
        (row,) = csv.DictReader(io.StringIO(admin.get(export).content.decode("utf-8-sig")))
        assert (row["id"], row["decision"]) == (answer["decision_id"], "permit")
        check_changes_and_decisions(admin, others, ways)
