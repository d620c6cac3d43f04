"""Sends schemathesis's cases to real objects, and checks answers against the OpenAPI document."""

import re
from collections import Counter
from urllib.parse import parse_qsl, quote

import requests
from schemathesis.checks import not_a_server_error
from schemathesis.core import NOT_SET
from schemathesis.core.failures import FailureGroup
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from tests.support.routes import PLUGIN
from tests.support.sample_workspace import PERSON, SampleWorkspace
from tests.support.server import token

_LOCKED = re.compile(rb'"require_proposals","value":true')
CHECKS = [
    not_a_server_error,
    status_code_conformance,
    content_type_conformance,
    response_schema_conformance,
]


class Caller:
    """Calls one operation in its own workspace, so what it stores cannot block other tests."""

    def __init__(self, server, database, operation, entry):
        self._server, self._database = server, database
        self._operation, self._entry = operation, entry
        self._session = requests.Session()
        self._session.trust_env = False
        self.statuses, self.faults, self.homes = Counter(), {}, []
        self._move()

    def _move(self):
        self.homes.append(SampleWorkspace(self._server, self._database))
        kind = "plugin" if self._entry.who is PLUGIN else "human"
        bearer = token("admin", sub=PERSON, type=kind, workspace=self.homes[-1].name)
        self._authorization = {"Authorization": f"Bearer {bearer}"}
        if self._entry.method == "GET":
            self.homes[-1].fill("{decision}")
        self._valid = None

    def valid(self):
        """Returns the parts of a valid request. After a successful write, it names new objects."""
        if self._valid is None:
            entry = self._entry
            address, body = self.homes[-1].fill([entry.address, entry.body], fresh=True)
            path, _, query = address.partition("?")
            pairs = zip(self._operation.path.split("/"), path.split("/"), strict=True)
            self._valid = {
                "path_parameters": {name[1:-1]: id for name, id in pairs if name[:1] == "{"},
                "query": dict(parse_qsl(query)),
                "headers": {},
                "body": NOT_SET if body is None else body,
            }
        return self._valid

    def send(self, parts, operation=None):
        query = dict(parts["query"] or {})
        if "wait" in query and self._is_long_wait(query["wait"]):
            query["wait"] = 0.01
        media_type = None if parts["body"] is NOT_SET else "application/json"
        case = (operation or self._operation).Case(
            **parts | {"query": query}, media_type=media_type
        )
        response = case.call(
            self._server.url, self._session, self._authorization, allow_redirects=False, timeout=30
        )
        self.statuses[response.status_code] += 1
        try:
            case.validate_response(response, checks=CHECKS)
        except FailureGroup as failures:
            for failure in failures.exceptions:
                sent = f"{response.request.url[:300]} {ascii(parts['body'])[:600]}"
                self.faults[sent] = f"{failure.title}: {failure.message[:500]}"
        is_locked = response.status_code < 300 and _LOCKED.search(response.content)
        if self._entry.method != "GET" and (is_locked or response.status_code == 422):
            # `require_proposals` or a stored decision table would refuse every later write, so move
            # to a new workspace.
            self._move()
        elif response.status_code < 300 and self._entry.method != "GET":
            self._valid = None
        return response

    def send_with(self, place, name, value):
        """Sends the valid request with one parameter changed."""
        text = value if isinstance(value, str) else str(value)
        if place == "path":
            # A client would drop a bare dot from the address, and so call another route.
            place, text = "path_parameters", quote(text, safe="").replace(".", "%252E") or "%20"
        elif place == "header":
            place, text = "headers", quote(text, safe='"*') or "-"
        valid = self.valid()
        return self.send(valid | {place: valid[place] | {name: text}})

    def read_back(self, operations, pages):
        """Checks that lists, decisions and console pages still work with what was stored."""
        for operation in operations:
            self.send({"query": {}, "body": NOT_SET}, operation)
        for home in self.homes:
            home.client.decide({"tool": "t"})
            bearer = home.client.headers["Authorization"].removeprefix("Bearer ")
            for page in pages:
                response = home.client.get(page, headers={"Cookie": f"pdp_session={bearer}"})
                if response.status_code != 200:
                    self.faults[page] = f"answers {response.status_code}"

    def close(self):
        self._session.close()
        for home in self.homes:
            home.close()

    @staticmethod
    def _is_long_wait(value):
        try:
            return any(0 < float(v) <= 60 for v in (value if isinstance(value, list) else [value]))
        except (TypeError, ValueError, OverflowError):
            return False
