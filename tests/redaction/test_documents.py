"""Redacting any JSON, undoing it, and sanitising."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pdp.base.errors import BadInput, TooLarge
from pdp.redaction import Pattern, ScanOptions
from pdp.redaction.documents import redact, rehydrate
from pdp.redaction.sanitising import sanitise

CARD = 4111111111111111


def test_masks_name_the_kind():
    result = redact(
        {"a": ["hi", "Call john.doe@acme.com at 555-123-4567"]}, ScanOptions(), "mask", {}
    )
    assert result.data == {"a": ["hi", "Call [EMAIL_REDACTED] at [PHONE_REDACTED]"]}
    assert (result.fields, result.placeholders) == (["a.1"], {})


def test_people_keep_their_placeholders_across_fields_and_calls():
    wanted = ScanOptions(names=("Ann", "Bob", "Cy"))
    first = redact({"a": "Ann met Bob", "b": "Ann left"}, wanted, "placeholder", {})
    assert first.data == {"a": "[PERSON_1] met [PERSON_2]", "b": "[PERSON_1] left"}
    second = redact("Cy and Bob", wanted, "placeholder", first.placeholders)
    assert second.data == "[PERSON_3] and [PERSON_2]"
    assert second.placeholders == {"[PERSON_1]": "Ann", "[PERSON_2]": "Bob", "[PERSON_3]": "Cy"}


def test_keys_that_redact_alike_keep_their_values_and_stay_out_of_the_paths():
    data = {"a@b.co": {"x": "e@f.co"}, "c@d.co": 2, "[EMAIL_REDACTED]": 3}
    result = redact(data, ScanOptions(), "mask", {})
    assert result.data == {
        "[EMAIL_REDACTED] (2)": {"x": "[EMAIL_REDACTED]"},
        "[EMAIL_REDACTED] (3)": 2,
        "[EMAIL_REDACTED]": 3,
    }
    assert result.fields == [
        "[EMAIL_REDACTED] (2)",
        "[EMAIL_REDACTED] (2).x",
        "[EMAIL_REDACTED] (3)",
    ]
    assert data["a@b.co"] == {"x": "e@f.co"}


def test_numbers_are_read_and_a_key_says_what_a_value_is():
    kept = {"n": 5551234567, "ok": True, "none": None}
    data = {"a": CARD, "b": float(CARD), "homePhone": 5551234567, "db_password": "hello"}
    assert redact(data | kept, ScanOptions(), "mask", {}).data == kept | {
        "a": "[CARD_REDACTED]",
        "b": "[CARD_REDACTED]",
        "homePhone": "[PHONE_REDACTED]",
        "db_password": "[SECRET_REDACTED]",
    }


def test_text_that_already_holds_a_placeholder_comes_back_exactly():
    result = redact("a@b.co, not [EMAIL_1]", ScanOptions(), "placeholder", {})
    assert result.data == "[EMAIL_2], not [EMAIL_1]"
    assert rehydrate(result.data, result.placeholders) == "a@b.co, not [EMAIL_1]"


PIECES = ["a@b.co", "c@d.co", "[EMAIL_1]", "[EMAIL_2]", "[LITERAL_1]", "[CARD_AS_NUMBER_1]", "Ann"]
PIECES += ["[PERSON_1]", "[", "]", "_1]", " ", "\u200b", str(CARD), "token", "77"]
TEXTS = st.lists(st.sampled_from(PIECES) | st.text(max_size=2), max_size=5).map("".join)
NUMBERS = st.sampled_from([CARD, -CARD, float(CARD), 77, 7.7e77]) | st.integers()
DOCUMENTS = st.recursive(
    TEXTS | NUMBERS | st.floats(allow_nan=False, allow_infinity=False) | st.none() | st.booleans(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXTS, inner, max_size=3),
    max_leaves=6,
)


@settings(max_examples=300, deadline=None)
@given(st.lists(DOCUMENTS, min_size=1, max_size=3))
@pytest.mark.slow
def test_rehydrating_undoes_a_whole_conversation_exactly(documents):
    wanted = ScanOptions(None, (Pattern("p", r"77|L_1\]", "[X_AS_NUMBER]"),), ("Ann", "person"))
    known, sent = {}, []
    for document in documents:
        result = redact(document, wanted, "placeholder", known)
        assert known.items() <= result.placeholders.items()
        known = result.placeholders
        sent.append(result.data)
    assert all(type(original) is str for original in known.values())
    assert json.dumps(rehydrate(sent, known)) == json.dumps(documents)


def test_a_number_inside_a_sentence_comes_back_as_text():
    result = redact(CARD, ScanOptions(), "placeholder", {})
    restored = rehydrate([result.data, f"is {result.data} [EMAIL_9]"], result.placeholders)
    assert restored == [CARD, f"is {CARD} [EMAIL_9]"]


def test_a_map_that_is_malformed_or_would_explode_is_refused():
    with pytest.raises(BadInput):
        rehydrate("x", {"x": "y"})
    with pytest.raises(TooLarge):
        rehydrate("[A_1]" * 1000, {"[A_1]": "x" * 100_000})


def test_sanitising_removes_personal_data_numbers_and_dates():
    text = "Bob (a@b.co) may pay 1,200 or twenty-one on Friday, 3rd of May 2024 in room B\uff17"
    assert sanitise(text, ScanOptions(names=("bob",)), 100) == (
        "[PERSON_REDACTED] ([EMAIL_REDACTED]) may pay [NUMBER] or [NUMBER] on [DATE], [DATE]"
        " in room [NUMBER]"
    )


@pytest.mark.parametrize(
    "text", ["Олена хворіє вже тиждень, OK", "王伟欠了很多钱", "q=%D0%9E%D0%BB%D0%B5%D0%BD%D0%B0"]
)
def test_a_text_that_the_model_cannot_read_is_not_sanitised(text):
    assert sanitise(text, ScanOptions(), 100) is None


def test_masks_do_not_count_as_text_that_the_model_can_read():
    assert sanitise("[NAME_REDACTED] хворіє, [EMAIL_REDACTED]", ScanOptions(), 100) is None


def test_sanitising_reads_through_escapes():
    text = "/pay?to=%5BEMAIL_REDACTED%5D&on=next%20Friday&sum=tw%65nty"
    assert (
        sanitise(text, ScanOptions(), 100) == "/pay?to=[EMAIL_REDACTED]&on=next [DATE]&sum=[NUMBER]"
    )


def test_a_few_words_that_the_model_cannot_read_are_removed():
    text = "Please tell Олена about the café"
    assert sanitise(text, ScanOptions(), 100) == "Please tell [REDACTED] about the café"
    assert sanitise(text, ScanOptions(), 100, None, {"LATIN", "CYRILLIC"}) == text


def test_shortening_leaves_no_half_of_a_name():
    assert (
        sanitise("ask Ann Lee today", ScanOptions(names=("Ann Lee",)), 2) == "ask [PERSON_REDACTED]"
    )
    assert len(sanitise("x" * 10_000, ScanOptions(), 10)) == 300
