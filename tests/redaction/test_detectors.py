"""What each built-in detector finds, and what it leaves alone."""

import time
from itertools import islice

import pytest

from pdp.redaction import Pattern, ScanOptions, patterns
from pdp.redaction.documents import redact
from pdp.redaction.finder import scan

# Each text is written with its finding between « and ».
FOUND = {
    "email": [
        "Write to «john.doe+x@mail.acme.co.uk».",
        "'«o'brien@example.ie»'",
        "«jo\u200bhn@exam\u200bple.com» has a zero-width space",
        "\ufb01rst: «j\u043ehn\uff20ex\u0430mple\uff0ecom»",
        "?to=«ann%40example.com»&x=1",
        "请联系«li@example.cn»谢谢",
    ],
    "phone": [
        "It is «555-123-4567».",
        "«(415) 555-2671 ext. 12»",
        "«+44 20 7946 0958» 24 hours a day",
        "(«+380441234567»)",
        "«0049 30 901820»",
        "«020 7946 0958»",
        "Tel: «12 34 56 78»",
        "call «5551234567»",
        "The phone on my account is «555-123-4567»",
    ],
    "card": [
        "«2223003122003222»",
        "«6205500000000000004»",
        "«6205 5000 0000 0000 004»",
        "«4111 1111 1111 1111» 12/25",
        "«3782-822463-10005»",
        "«4111\u00a01111\u00a01111\u00a01111»",
        "«\uff14" + "\uff11" * 15 + "»",
        "«\u0664" + "\u0661" * 15 + "»",
    ],
    "iban": ["«DE89 3704 0044 0532 0130 00» and", "«gb82west12345698765432»"],
    "ssn": ["é «536\u201390\u20134399»", "«536 90 4399»", "SSN «536904399»"],
    "ip": ["«10.0.0.1»:8080", "at «203.0.113.9».", "ip:«2001:db8::1»: down", "[«fe80::1»]:80"],
    "secret": [
        "«AKIA" + "IOSFODNN7EXAMPLE»",
        "«ghp_" + "a1B2" * 9 + "».",
        "«eyJhbGciOiJub25lIn0.eyJzdWIiOiIxIn0.c2ln».",
        "Authorization: Bearer «abc.DEF123456»",
        "?api_key=«abc123»&page=2",
        '{"password": "«correct horse»"}',
        "my password is «hunter2».",
        "postgres://app:«s3cret»@localhost/db",
        "«-----BEGIN PRIVATE KEY-----\nMIIB\n-----END PRIVATE KEY-----» ok",
        "«q7Xf2LmZ9aKd0RtB4vNs8YhC1uWe6PjG»",
    ],
    "address": [
        "at «221B Baker Street, London NW1 6XE». Then",
        "«350 5th Ave, Apt 4B, New York, NY 10118»",
        "«12 Ma\u200bin Street» has a zero-width space",
        "«42 elm street» please",
        "«Hauptstraße 12, 10115 Berlin»",
        "«12 rue de Rivoli, 75001 Paris»",
        "«P.O. Box 123»",
    ],
}
HARMLESS = [
    "4111 1111 1111 1112",
    "DE89 3704 0044 0532 0130 01",
    "000-12-3456 and 536904399",
    "999.1.1.1, 1.2.3.4.5 and version 1.2.3.4",
    "std::vector, items[1::2], 10:30:00 and 00:1A:2B:3C:4D:5E",
    "call me on 2024-01-15 or 12.03.2024",
    "Call about order 12345678",
    "$1,234,567.89 at 1703145600000, and 0.4111111111111111",
    "550e8400-e29b-41d4-a716-446655440000",
    "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855",
    "logo@2x.png and lodash@4.17.21",
    "The token is valid after basic training. password: [SECRET_REDACTED]",
    "AbstractSingletonProxyFactoryBean2Impl",
    "I ran 5 miles down the road, and said so via Slack 3 times",
]


def found(text, **wanted):
    return [(f.type, text[f.start : f.end]) for f in scan(text, ScanOptions(**wanted))]


def masked(text, *patterns, detectors=()):
    listed = tuple(Pattern(f"p{n}", pattern, f"<{n}>") for n, pattern in enumerate(patterns))
    return redact(text, ScanOptions(detectors, listed), "mask", {}).data


@pytest.mark.parametrize(("kind", "marked"), [(k, text) for k in FOUND for text in FOUND[k]])
def test_it_is_found_whole_at_its_place_in_the_original(kind, marked):
    (finding,) = scan(marked.replace("«", "").replace("»", ""), ScanOptions())
    assert (finding.type, finding.start) == (kind, marked.index("«"))
    assert finding.end == marked.index("»") - 1


@pytest.mark.parametrize("text", HARMLESS)
def test_what_only_resembles_personal_data_stays(text):
    assert found(text) == []


@pytest.mark.parametrize("number", ["555-123-4567", "+1 415 555 2671", "536-90-4399"])
def test_neighbours_are_each_found(number):
    assert [text for _, text in found(f"{number} {number}")] == [number, number]


def test_only_the_listed_detectors_run():
    assert found("a@b.co 555-123-4567", detectors=("phone",)) == [("phone", "555-123-4567")]


def test_supplied_names_are_whole_words_in_any_case_and_disguise():
    text = "ANN\nlee's annual; \u0410n\u200bn Lee; Ann Leeds; JOSE\u0301; ДАНЯ; 是王伟吗"
    names = ("Ann Lee", "José", "Даня", "王伟", " ")
    expected = ["ANN\nlee", "\u0410n\u200bn Lee", "JOSE\u0301", "ДАНЯ", "王伟"]
    assert found(text, detectors=(), names=names) == [("person", name) for name in expected]


def test_one_replacement_covers_overlapping_patterns():
    assert masked("x abcdef y", "cdef", "abcd") == "x <0> y"


def test_a_pattern_wins_over_a_detector_and_leaves_no_fragment():
    assert masked("to john@acme.com.", "acme", detectors=None) == "to <0>."


def test_a_replacement_is_plain_text():
    wanted = ScanOptions((), (Pattern("p", "(secret)", r"\1 $1 \g<0>"),))
    assert redact("secret", wanted, "mask", {}).data == r"\1 $1 \g<0>"


def test_empty_matches_replace_nothing():
    assert masked("é one 12", r"\b") == "é one 12"
    assert masked("é one 12", r"\d*") == "é one <0>"


def test_patterns_count_code_points_and_see_both_the_disguise_and_the_script():
    assert masked("😀\ud800 E\u200bMP-\uff11 код.", r"EMP-\d", "код") == "😀\ud800 <0> <1>."
    assert masked("aéb", r"a\C") == "<0>b"


def test_a_pattern_that_backtracks_elsewhere_is_answered():
    assert masked("a" * 100_000 + "!", "(a+)+$") == "a" * 100_000 + "!"
    assert masked("a" * 100_000, "(a+)+$") == "<0>"


def test_a_pattern_that_rereads_the_text_for_each_match_hides_the_rest():
    result = masked("a" * 200_000, "a*b|a")
    assert "a" not in result
    assert result.count("<0>") < 200_000


def test_one_long_pause_does_not_use_up_a_patterns_budget():
    spans = patterns.matches(patterns.compiled(r"\d"), "a1 " * 1000)
    before = list(islice(spans, 100))
    # As a full garbage collection does, in a process with a large heap.
    resumes = time.thread_time() + 0.3
    while time.thread_time() < resumes:
        pass
    assert [*before, *spans] == [(n + 1, n + 2) for n in range(0, 3000, 3)]


def test_a_pattern_with_many_ordinary_matches_is_exact():
    assert masked("é1 " * 20_000, r"\d") == "é<0> " * 20_000


@pytest.mark.parametrize(
    "unit", ["a", "1", "1 ", "a@", "a.", "(", "a:", "eyJ", "sk-", "://a:", "1 A ", "\u200b", " "]
)
def test_what_follows_hostile_text_is_still_found(unit):
    assert found(unit * (50_000 // len(unit)) + "; ann@b.co")[-1] == ("email", "ann@b.co")
