import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pdp.base.formats import yaml_file
from pdp.base.formats.yaml_errors import YamlError


def read(source):
    return yaml_file.parse(source.encode())


@pytest.mark.parametrize(
    "typed", ["007", "1:30", "1_000", "0x1F", "+1", ".5", "1.", "2025-01-31", "no", "On", "NaN"]
)
def test_what_json_would_not_read_stays_text(typed):
    assert read(f"a: {typed}").value == {"a": typed}


def test_what_json_would_read_gets_its_type():
    source = "[~, null, NULL, True, fALSE, -12, 1.5, 1e3, 9007199254740993, '1', !!str 2, {a: }]"
    expected = [None, None, None, True, False, -12, 1.5, 1e3, 2**53 + 1, "1", "2", {"a": None}]
    assert json.dumps(read(source).value) == json.dumps(expected)


def test_keys_are_text():
    assert list(read("{1: a, true: b, null: c, '<<': d}").value) == ["1", "true", "null", "<<"]


def test_a_merge_yields_to_own_keys_and_to_earlier_sources():
    file = read("a: &a {x: 1, y: 1}\nb: &b {y: 2, z: 2}\nc:\n  x: 3\n  <<: [*a, *b]\n")
    assert file.value["c"] == {"x": 3, "y": 1, "z": 2}
    assert [file.line_of(("c", key)) for key in "xyz"] == [4, 1, 2]


def test_an_absent_field_has_the_line_of_what_encloses_it():
    file = read("# title\nitems:\n  - a: 1\n  - b:\n      c: 1\n")
    assert file.line_of(("items", 1, "b", "c")) == 5
    assert file.line_of(("items", 1, "absent", 7)) == 4


def doubling_aliases(first, levels, shape):
    steps = (f", &a{n + 1} " + shape.replace("*", f"*a{n}") for n in range(levels))
    return f"[&a0 {first}{''.join(steps)}]"


REFUSED = {
    "repeated key": ("a: 1\nb: 2\n'a': 3", 3, "also on line 1"),
    "repeated JSON key": ('{\n\t"a": 1,\n\t"\\u0061": 2\n}', 3, "also on line 2"),
    "alias bomb": (doubling_aliases("x", 40, "[*, *]"), 1, "aliases expand"),
    "merge bomb": (doubling_aliases("{x: 1}", 25, "{<<: [*, *]}"), 1, "aliases expand"),
    "text bomb": (doubling_aliases("x" * 100_000, 11, "[*, *]"), 1, "aliases expand"),
    "cycle": ("a: &a\n  - *a", 2, "inside the anchor"),
    "unknown alias": ("a: 1\nb: *c", 2, "no anchor"),
    "anchor twice": ("a: &x 1\nb: &x 2", 2, "already used on line 1"),
    "deep": ("[" * 200_000, 1, "deeper than 64"),
    "deep blocks": ("- " * 200_000, 1, "deeper than 64"),
    "deep by aliases": (doubling_aliases("x", 70, "[*]"), 1, "deeper than 64"),
    "tag": ("a: 1\nb: !!python/name:os.getcwd ''", 2, "tags"),
    "unquoted operator": ("a:\n  !: {var: x}", 2, "operator"),
    "two documents": ("a: 1\n---\nb: 2", 2, "second document"),
    "nan": ("a: 1\nb: .NaN", 2, "finite"),
    "infinity": ("a: -.inf", 1, "finite"),
    "overflow": ("a: 1e999", 1, "finite"),
    "endless integer": ("a: " + "9" * 5000, 1, "finite"),
    "JSON NaN": ('{"a":\nNaN}', 2, "finite"),
    "surrogate": ('a: 1\nb: "\\ud800"', 2, "surrogate"),
    "JSON surrogate": ('{"\\udc00": 1}', 1, "surrogate"),
    "escape past Unicode": ('a: 1\nb: "\\UFFFFFFFF"', 2, "escape"),
    "control character": ("a: é\nb: \x1a", 2, "U+001A"),
    "tab": ("a:\n\tb: 1", 2, "tab"),
    "regex in double quotes": ('a: "\\d+"', 1, "single quotes"),
    "unclosed list": ("a: [1,\n  2\n", 2, "starts on line 1"),
    "list as a key": ("[a]: 1", 1, "key must be text"),
    "merge of text": ("a:\n  <<: b", 2, "<< takes"),
    "curly quotes": ("a: [\u201cuser:66\u201d]", 1, "curly"),
    "code fence": ("```yaml\na: 1\n```", 1, "Markdown"),
    "a // comment before JSON": ('// ours\n{"a": 1}', 1, "use #"),
    "a // comment in JSON": ('{\n"a": 1, // one\n"b": 2}', 2, "use #"),
    "a /* comment": ('/* ours */\n{"a": 1}', 1, "use #"),
    "no-break space after a key": ("a:\u00a01\nb: 2", 1, "no-break"),
    "no-break space": ("a: user:66\u00a0", 1, "no-break"),
}


@pytest.mark.parametrize(("source", "line", "cause"), REFUSED.values(), ids=REFUSED)
def test_refused_with_its_line(source, line, cause):
    with pytest.raises(YamlError) as refusal:
        read(source)
    assert cause in refusal.value.cause
    assert refusal.value.line == line


def test_the_depth_limit_is_exact():
    assert yaml_file.parse(b"[[[1]]]", max_depth=3).value == [[[1]]]
    with pytest.raises(YamlError):
        yaml_file.parse(b"[[[1]]]", max_depth=2)


JSON_VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
    max_leaves=10,
)


@given(JSON_VALUES, st.sampled_from([None, 2, "\t"]), st.booleans(), st.sampled_from([":", "\n: "]))
def test_any_json_reads_as_json_does(value, indent, ascii_only, colon):
    source = json.dumps(value, indent=indent, ensure_ascii=ascii_only, separators=(",", colon))
    assert json.dumps(read(source).value) == json.dumps(value)


def test_json_keeps_its_lines():
    long_key = "k" * 2000
    file = read(json.dumps({long_key: "a\u2028b", "c": [1, 2]}, indent="\t", ensure_ascii=False))
    assert file.value[long_key] == "a\u2028b"
    assert file.line_of(("c", 1)) == 5
