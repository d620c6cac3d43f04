"""Values that programs tend to trip over, and ways to put them into something valid."""

from hypothesis import strategies as st


def nested(depth):
    return [nested(depth - 1)] if depth else 0


TEXTS = [
    *("", " ", "\0", "a\0b", "\n", ".", "..", "../..", "/", "%", "%00", "\\", "'", '"', "*", "{}"),
    *("\N{SUPERSCRIPT TWO}", "\N{ARABIC-INDIC DIGIT THREE}", "\u0130" * 512, "\u2028", "\uffff"),
    *("x" * 513, "x" * 20_000, "".join(chr(0x20000 + n * 7919 % 40_000) for n in range(512))),
    *(
        "NaN",
        "inf",
        "-0",
        "1e999999999",
        "1e-999999999",
        "0e999999999",
        "0e-999999999",
        "9" * 30,
        "9" * 5000,
    ),
    *("0001-01-01", "0001-01-01T00:00:00+23:59", "9999-12-31T23:59:59-23:59", "9999-12-31"),
    *("1s", "36500d", "9999999999w", "(", "(?P<", r"\C", "a{1000}{1000}", "::1/999", "true"),
    "00000000-0000-0000-0000-000000000000",
]
NUMBERS = [0, -1, 1, 0.5, -0.0, 2**31 - 1, 2**31, 2**63, -(2**63) - 1, 10**400, 1e308, 5e-324]
SHAPES = [
    *(None, True, False, [], {}, [None], [[]], [{}], [""], ["\0"], [10**400], {"": ""}),
    *({"\0": "\0"}, {"a": None}, {"id": {}}, {"var": []}, {"param": []}, nested(55)),
]
AWKWARD = [*TEXTS, *NUMBERS, *SHAPES]

awkward = st.sampled_from(AWKWARD)
json_values = st.recursive(
    awkward
    | st.text(max_size=8)
    | st.integers()
    | st.floats(allow_nan=False, allow_infinity=False),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner, max_size=3)
    ),
    max_leaves=6,
)


def places(value, at=()):
    """Yields the path to every part of a JSON value, including the empty path to the whole."""
    yield at
    if isinstance(value, dict | list):
        for key, part in value.items() if isinstance(value, dict) else enumerate(value):
            yield from places(part, (*at, key))


def with_part(value, at, part):
    """Returns a copy of `value` with `part` at the path `at`. Creates any missing containers."""
    if not at:
        return part
    key, *rest = at
    if isinstance(key, int):
        items = value if isinstance(value, list) else []
        return [*items[:key], with_part((*items[key:], None)[0], rest, part), *items[key + 1 :]]
    members = value if isinstance(value, dict) else {}
    return members | {key: with_part(members.get(key), rest, part)}


@st.composite
def spliced(draw, originals, pieces):
    """One of `originals`, text or bytes, with a few stretches dropped, repeated or replaced."""
    text = draw(st.sampled_from(originals))
    for _ in range(draw(st.integers(1, 3))):
        rng = draw(st.randoms(use_true_random=True))
        start = rng.randint(0, len(text))
        end = start + rng.choice([0, 0, 1, 2, 10, 80])
        piece = draw(pieces | st.sampled_from([text[:0], text[start:end] * 2]))
        text = text[:start] + piece + text[end:]
    return text
