"""Detectors see through encodings, and what was valid JSON or a valid URL stays valid."""

import json
import re
from urllib.parse import parse_qs, quote, quote_plus, urlsplit

import httpx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pdp.redaction import Pattern, ScanOptions
from pdp.redaction.documents import redact, rehydrate
from tests.redaction.marked import marks, masked

KEY = "ghp_" + "a1B2" * 9


@pytest.mark.parametrize(
    "marked",
    [
        "card%20«4111111111111111»",
        "«4111+1111+1111+1111»",
        "«415&nbsp;555&nbsp;0132»",
        "«ann&#64;example.com»",
        "«ann&amp;#x40;example.com» and «ann%2540example.com»",
        r"{\"password\": \"«Tr0ub4dor9»\"}",
        r"{\"first_name\": \"«Ann»\", \"n\": 1}",
        rf"line one\n«{KEY}»\nline three",
        r"DB_PASS=«Tr0ub4dor9»\nDB_HOST=db",
        r"Hi,\n«ann@example.com»",
        r"\n@pytest.mark.slow",
        r'{"note": "Dear Ms «M\u00fcller», «ann\u0040example.com»"}',
        "?q=Dear+Ms+«Lee»&tel=«%2B44+20+7946+0958»&to=«ann+news@example.com»",
        "?data=%7B%22dob%22%3A%22«1985-03-14»%22%7D",
        "%D0%BF%D0%B0%D1%80%D0%BE%D0%BB%D1%8C%3A%20«Tr0ub4dor9»",
        # These only look encoded.
        "WHERE card LIKE '«%4111111111111111»%'",
        "password=«ab%20cd&amp»",
        r"password: «ab\tcd9»",
    ],
)
def test_a_finding_has_offsets_into_the_original(marked):
    assert marks(marked)[0] == marked


def test_json_in_a_string_stays_json():
    assert masked(r'"Hi,\nann@example.com"') == r'"Hi,\n[EMAIL_REDACTED]"'
    inner = json.dumps({"phone": 4155550132, "a@b.co": 1, "c@d.co": 2})
    assert json.loads(json.loads(masked(json.dumps({"body": inner})))["body"]) == {
        "phone": "[PHONE_REDACTED]",
        "[EMAIL_REDACTED]": 1,
        "[EMAIL_REDACTED] (2)": 2,
    }


def test_a_pattern_that_spans_the_punctuation_of_json_hides_each_part():
    pattern = Pattern("p", r'"staff": ?\d+', "X")
    assert (
        masked('{"staff": 12, "n": 3}', detectors=(), patterns=(pattern,)) == '{"X": "X", "n": 3}'
    )


@pytest.mark.parametrize(
    ("pattern", "replacement", "text", "expected"),
    [
        (r'"pin": ?\d+', '"pin": 0', '{"pin": 1234, "n": 3}', '{"pin": 0, "n": 3}'),
        (r'"pin": ?\d+', '"pin":"?"', '{"pin": 1234}', '{"pin": "?"}'),
        (r'"a": "\w+"', '"a": "?"', '{"a": "b"}', '{"a": "?"}'),
        (r"corp\.example", "example.org", "https://a.corp.example/x", "https://a.example.org/x"),
        (r"red|blue", "x", "https://red.blue.example/a", "https://REDACTED.invalid/a"),
        (r"t=TCK-\d+", "t=0", "https://example.org/?t=TCK-1", "https://example.org/?t=0"),
    ],
)
def test_a_patterns_replacement_stays_as_written_where_that_is_valid(
    pattern, replacement, text, expected
):
    wanted = ScanOptions((), (Pattern("p", pattern, replacement),))
    assert redact(text, wanted, "mask", {}).data == expected
    result = redact(text, wanted, "placeholder", {})
    assert rehydrate(result.data, result.placeholders) == text


PIECES = ["ann@example.com", "4111 1111 1111 1111", "+44 20 7946 0958", "password=", "Dear Ms Lee"]
PIECES += ["12 Baker Street", "http://10.0.0.1/?a=", "-----BEGIN PRIVATE KEY-----", "[EMAIL_1]"]
PIECES += ['"[CARD_AS_NUMBER_IN_JSON_1]"', "%5BEMAIL_1%5D", "//IP_1.invalid", "77", "é😀", "%40"]
PIECES += [*'\n\t"\\ ,:{}[]', "\\n"]
TEXTS = st.lists(st.sampled_from(PIECES) | st.text(max_size=2), max_size=5).map("".join)
KEYS = st.sampled_from(["phone", "password", "dob", "first_name", "id", "value"]) | TEXTS
NUMBERS = st.sampled_from([4111111111111111, -4155550132, 4155550132.5, 1985, 77, 7.7e77])


def as_text(values):
    options = {"ensure_ascii": st.booleans(), "indent": st.sampled_from([None, 1, "\t"])}
    return st.builds(json.dumps, values, **options)


def containers(inner):
    return st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3)


VALUES = st.recursive(
    TEXTS | NUMBERS | st.none() | st.booleans(),
    lambda inner: containers(inner) | as_text(containers(inner)),
    max_leaves=6,
)
WANTED = ScanOptions(None, (Pattern("p", r'77|n",|L_1\]', 'a "quote" \\ and\na line'),), ("Ann",))


def shape(value):
    """What redaction must keep: the lists and objects, also those inside strings."""
    if isinstance(value, str) and value.startswith(("[", "{")):
        try:
            return "json", shape(json.loads(value, object_pairs_hook=tuple))
        except ValueError:
            return None
    if isinstance(value, tuple):
        return "object", [shape(item) for _, item in value]
    return [shape(item) for item in value] if isinstance(value, list) else None


@settings(max_examples=250, deadline=None)
@given(as_text(containers(VALUES)), st.sampled_from(["mask", "placeholder"]))
def test_valid_json_in_a_string_stays_valid(text, mode):
    known = {"[EMAIL_1]": "bob@example.com", "[CARD_AS_NUMBER_IN_JSON_1]": "5", "[IP_1]": "::1"}
    result = redact({"body": text}, WANTED, mode, known)
    json.loads(result.data["body"])
    # A secret is replaced whole, even if it is JSON, and the pattern may match a bracket.
    if not re.search("password|PRIVATE|77|L_1", text):
        assert shape(result.data["body"]) == shape(text)
    if mode == "placeholder":
        assert rehydrate(result.data, result.placeholders) == {"body": text}


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("postgres://app:s3cret@db/x", "postgres://app:%5BSECRET_REDACTED%5D@db/x"),
        ("http://10.0.0.1:8080/a", "http://IP_REDACTED.invalid:8080/a"),
        ("http://[2001:db8::1]:8080/a", "http://IP_REDACTED.invalid:8080/a"),
        ("https://wa.me/380671234567?text=hi", "https://wa.me/%5BPHONE_REDACTED%5D?text=hi"),
        ("https://x.org/?to=a%40b.co&n=1#top", "https://x.org/?to=%5BEMAIL_REDACTED%5D&n=1#top"),
        ("postgres://app:12#abc@db/x", "postgres://app:%5BSECRET_REDACTED%5D@db/x"),
        ("postgres://app:p@ss/word@db/x", "postgres://app:%5BSECRET_REDACTED%5D@db/x"),
        ("https://x.org/a;to=a@b.co", "https://x.org/a;to=%5BEMAIL_REDACTED%5D"),
        ("https://a,b:pw@example.org/x", "https://a,b:%5BSECRET_REDACTED%5D@example.org/x"),
        ("redis://u,d:pw@10.0.0.1", "redis://u,d:%5BSECRET_REDACTED%5D@IP_REDACTED.invalid"),
        ("postgres://[::1]/a@b.co", "postgres://IP_REDACTED.invalid/%5BEMAIL_REDACTED%5D"),
        ("/users?to=a@b.co&n=1", "/users?to=%5BEMAIL_REDACTED%5D&n=1"),
        ("mailto:ann@example.com?subject=Hi", "mailto:%5BEMAIL_REDACTED%5D?subject=Hi"),
    ],
)
def test_a_url_stays_valid_and_comes_back(url, expected):
    assert masked(url) == masked(expected) == expected
    assert str(httpx.URL(expected)).lower() == expected.lower()
    result = redact(f"See {url} now", ScanOptions(), "placeholder", {})
    assert rehydrate(result.data, result.placeholders) == f"See {url} now"


URL_PIECES = ["https://", "example.org", "ann@example.com", "10.0.0.1", "Ann", "77", "cn", "80"]


@settings(max_examples=300, deadline=None)
@given(st.lists(st.sampled_from([*URL_PIECES, *",;|=:@/#?. "]), max_size=8).map("".join))
def test_whatever_follows_a_scheme_comes_back(rest):
    result = redact(f"ldap://{rest}", WANTED, "placeholder", {})
    assert rehydrate(result.data, result.placeholders) == f"ldap://{rest}"


@settings(max_examples=150, deadline=None)
@given(TEXTS, TEXTS, st.sampled_from([quote_plus, lambda text: quote(text, safe="")]))
def test_a_url_keeps_its_other_parameters(segment, value, encode):
    url = f"https://example.org/a/{quote(segment, safe='')}/b?q={encode(value)}&page=2#top"
    result = redact(url, WANTED, "mask", {}).data
    assert re.fullmatch(r"(?:[\w.~:/?#@!$&'()*+,;=-]|%[0-9A-F]{2})+", result, re.ASCII)
    parts = urlsplit(result)
    assert (parts.netloc, parts.fragment) == ("example.org", "top")
    assert parse_qs(parts.query)["page"] == ["2"]
