import pytest

from pdp.base.formats.identifiers import same_person


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("Ann@Example.org", "ann@example.org"),
        (" ann@example.org\n", "ann@example.org"),
        ("ann%40example.org", "ann@example.org"),
        ("ann\u200b@example.org", "ann@example.org"),
        ("\uff41nn", "ann"),
        ("Zoe\u0308", "zo\u00eb"),
        ("user:Ann", "ann"),
        ("mailto:ann@example.org", "user:ann@example.org"),
    ],
)
def test_two_spellings_are_one_person(one, other):
    assert same_person(one, other)


@pytest.mark.parametrize(
    ("one", "other"),
    [("user:1", "user:10"), ("user:1", "agent:1"), ("ann", "anna"), ("user:", "human:")],
)
def test_two_people_stay_apart(one, other):
    assert not same_person(one, other)
