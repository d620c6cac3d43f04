"""A config file is refused with its line, or else it can be stored and compiled."""

import json
import re
from collections import Counter

from hypothesis import strategies as st

from pdp.base.formats import yaml_file
from pdp.base.formats.strict_json import load_stored
from pdp.base.formats.yaml_errors import YamlError
from pdp.policies.files.config import ConfigError, parse_config
from pdp.policies.service import body_of
from pdp.policies.snapshots import Snapshot
from pdp.policies.store import PolicyHead
from tests.fuzz.damage import AWKWARD, json_values, places, spliced, with_part
from tests.fuzz.samples import POLICY
from tests.fuzz.scale import fuzzed
from tests.support.needs import ROOT

EXAMPLE = (ROOT / "config" / "example.yaml").read_bytes()
ANCHORED = b"""\
x-base: &base {action: ALLOW, priority: 1}
rules:
  - <<: [*base]
    id: "a\\u00e9"
    description: |
      two
      lines
    condition: &c {"in": [{var: tool}, ['a', b]]}
  - {<<: *base, condition: *c}
"""
CONFIG = POLICY | {
    "workspace": "w",
    "packs": ["capabilities"],
    "microdao_policies": [{"microdao_id": "m", "owners": ["u"]}],
    "channel_policies": [{"channel_id": "c", "microdao_id": "m", "allowed_roles": ["member"]}],
    "tool_policies": [{"tool_id": "t", "enabled": True, "allowed_agents": None}],
    "agent_policies": [{"agent_id": "a", "owner_id": "u", "microdao_id": "m"}],
    "defaults": {"deny_by_default": True},
}
SYNTAX = [
    *("&a", "*a", "*base", "<<:", "!!binary", "!!python/name:a", "no", ".inf"),
    *"!?:-,[]{}#|>'\"%@`~",
    *("\n", "\r", "\t", "\n---\n", "\n...\n", "%YAML 9.9\n---\n", "%TAG ! %ff\n---\n", "!%ff "),
    *("\x85", "\u2028", "\ufeff", "\xa0", "\u201c", "\\ud800", "\\U99999999", "\\x", "\\0", "|9"),
    *("[" * 5000, "- " * 5000, "9" * 5000, "1e999", "? [a]\n", "&a [*a]", "\u2028" * 50 + "]"),
]
pieces = st.sampled_from(SYNTAX).map(str.encode) | st.binary(max_size=4)


def read(data, tally):
    try:
        config = parse_config(data, "c.yaml")
    except ConfigError as error:
        assert re.fullmatch(r"c\.yaml, line [1-9]\d*: .{5,2000}", str(error))
        assert str(error).isprintable()
        tally["config files refused"] += 1
        return
    bodies = [(spec.kind, spec.key, body_of(spec)) for spec in config.objects]
    Snapshot().changed(PolicyHead(), bodies)
    for spec, (_, key, body) in zip(config.objects, bodies, strict=True):
        # What is exported must be imported again.
        assert type(spec).model_validate(load_stored(body)).key == key
    tally["config files read"] += 1


def test_the_originals_are_valid():
    for data in (EXAMPLE, ANCHORED, json.dumps(CONFIG).encode()):
        assert parse_config(data, "c.yaml").objects


def test_damaged_text(tally):
    originals = [ANCHORED, ANCHORED, b"", EXAMPLE, json.dumps(POLICY, indent=1).encode()]
    originals.append(ANCHORED.decode().encode("utf-16"))
    fuzzed(800, spliced(originals, pieces))(lambda data: read(data, tally))()


FIELDS = [*places(CONFIG)][1:]


def section_with(at, value):
    return json.dumps(with_part({at[0]: CONFIG[at[0]]}, at, value)).encode()


def test_each_awkward_value_in_each_field(tally):
    for at in FIELDS:
        for value in AWKWARD:
            read(section_with(at, value), tally)


def test_any_value_in_any_field(tally):
    files = st.builds(section_with, st.sampled_from(FIELDS), json_values)
    fuzzed(300, files)(lambda data: read(data, tally))()


DEFINITION_WORDS = [
    *("direct", "or", "and", "from", "parent", "viewer", "(", ")") * 3,
    *("OR", "but", "not", "[user]", "parent->viewer", "+", "nobody", "é", "\0", "\n", "(" * 999),
]


def test_any_run_of_words_as_the_definition_of_a_relation(tally):
    (doc,) = POLICY["relationTypes"]
    words = st.sampled_from(DEFINITION_WORDS)
    texts = st.lists(words, max_size=7).map(" ".join) | spliced([doc["relations"]["viewer"]], words)
    at, results = ("relationTypes", 0, "relations", "viewer"), Counter()
    fuzzed(300, texts)(lambda text: read(section_with(at, text), results))()
    assert results["config files read"] and results["config files refused"]
    tally.update(results)


def test_any_run_of_yaml_syntax(tally):
    @fuzzed(600, st.lists(pieces, max_size=8), st.sampled_from([b"", b" ", b"\n"]))
    def check(parts, between):
        try:
            json.dumps(yaml_file.parse(between.join(parts)).value, allow_nan=False)
        except YamlError as error:
            assert error.line >= 1 and error.message.isprintable()
        tally["runs of YAML syntax"] += 1

    check()
