"""The definitions of relations."""

import pytest

from pdp.base.errors import BadInput
from pdp.engine.relations.types import parse_relations

STORED = dict.fromkeys(("parent", "owner", "member"), "direct")


def parsed(text):
    return parse_relations(STORED | {"viewer": text})["viewer"]


def test_and_binds_more_tightly_than_or():
    assert parsed("direct or owner and member") == parsed("direct OR\n(owner AND member)")
    assert parsed("direct or owner and member") != parsed("(direct or owner) and member")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "ends too early"),
        ("direct or", "ends too early"),
        ("(direct", "expected )"),
        ("direct owner", "at character 8: expected or, and, or the end"),
        ("onwer", "did you mean owner?"),
        ("viewer from parnet", "did you mean parent?"),
        ("direct or owner from viewer", "must be defined as just direct"),
        ("direct but not owner", "write a BLOCK rule"),
        ("direct and not owner", "write a BLOCK rule"),
        ("[user, group#member] or owner", "write direct"),
        ("parent->viewer", "write viewer from parent"),
        ("parent.viewer", "write viewer from parent"),
        ("self or owner", "write direct"),
        ("owner + member", "write or"),
        ("(" * 21 + "direct" + ")" * 21, "20 levels"),
        ("direct or " * 200 + "owner", "longer than 2,000"),
    ],
)
def test_a_faulty_definition_is_refused_with_its_mend(text, cause):
    with pytest.raises(BadInput) as raised:
        parsed(text)
    assert raised.value.message.startswith("viewer: ")
    assert cause in raised.value.message


@pytest.mark.parametrize("name", ["direct", "From", "can read", "", "é", "x" * 65])
def test_a_relation_needs_a_name_that_a_definition_could_use(name):
    with pytest.raises(BadInput, match="relation"):
        parse_relations({name: "direct"})


def test_a_type_has_at_most_500_relations():
    relations = {f"r{n}": "direct" for n in range(500)}
    assert len(parse_relations(relations)) == 500
    with pytest.raises(BadInput, match="at most 500 relations"):
        parse_relations(relations | {"more": "direct"})
