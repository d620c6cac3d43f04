"""The values and paths that are never redacted."""

import json

import pytest

from pdp.redaction import AllowList, Pattern
from tests.redaction.marked import marks, masked

EMAIL = "[EMAIL_REDACTED]"


@pytest.mark.parametrize(
    ("value", "marked"),
    [
        ("help@acme.example", "HELP@Acme.example, help%40acme.example and «ann@acme.example»"),
        ("help@acme.example", "«no.help@acme.example» and «help@acme.example.org»"),
        ("+1 (800) 555-0100", "+18005550100, but «+18005550101»"),
        ("DE89370400440532013000", "DE89 3704 0044 0532 0130 00, «GB82WEST12345698765432»"),
        ("1.11.1.1", "1.11.1.1, but «11.1.1.1» and «1.11.1.10»"),
        ("Our shop: 12 Baker Street", "Our shop: 12 Baker Street. Hers: «12 Baker Street»"),
        ("Dr Pepper", "Dr Pepper likes Pepper, and so does Dr «Lee»"),
    ],
)
def test_an_allowed_value_stays_and_a_longer_or_other_one_does_not(value, marked):
    assert marks(marked, allow_list=AllowList((value,)))[0] == marked


def test_an_allowed_value_is_safe_from_patterns_and_names_too():
    wanted = {"patterns": (Pattern("p", r"TCK-\d+", "X"),), "names": ("Ann", "Bob")}
    allowed = AllowList(("TCK-1", "Bob"))
    result = masked("TCK-1 TCK-12 Ann Bob", allow_list=allowed, **wanted)
    assert result == "TCK-1 X [PERSON_REDACTED] Bob"


def test_an_allowed_path_covers_all_below_it_also_inside_json_text():
    def document(hidden):
        return {
            "to": {"a@b.co": ["a@b.co"]},
            "cc": ["a@b.co", hidden],
            "items": [{"id": "a@b.co", "by": hidden}, {"id": "a@b.co"}],
            "reply.to": "a@b.co",
            "body": json.dumps({"from": "a@b.co", "to": hidden}),
            "tools": {"to": hidden},
        }

    allowed = AllowList(paths=("to", "cc.0", "items.*.id", "reply.to", "body.from"))
    assert masked(document("a@b.co"), allow_list=allowed) == document(EMAIL)
