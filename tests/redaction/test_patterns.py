"""The regular expressions that an admin defines."""

import time
from itertools import islice

from pdp.redaction import Pattern, ScanOptions, patterns
from pdp.redaction.documents import redact


def masked(text, *patterns, detectors=()):
    listed = tuple(Pattern(f"p{n}", pattern, f"<{n}>") for n, pattern in enumerate(patterns))
    return redact(text, ScanOptions(detectors, listed), "mask", {}).data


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
