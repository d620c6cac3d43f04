"""JSON has no comments, yet people write them."""

import pytest

from pdp.base.errors import BadInput, SetupError
from pdp.base.formats import strict_json, yaml_file
from pdp.policies.files.config import read_config
from pdp.policies.files.truthlayer import read_governance_file
from pdp.rights.retention.schemas import read_retention_file

# Each has a place for a comment, and the line that it is on.
PLACES = [
    ('%s\n{"rules": []}', 1),
    ('{\n\t%s\n\t"rules": []\n}', 2),
    ('{"rules": [\n%s\n"é"]}', 2),
    ('{"é // #": 1,\r\n"rules": ["é", 2%s\r\n]}', 2),
    ('{"rules": [1, %s\n]}', 1),
    ('{"rules": []}\n\n%s', 3),
]


@pytest.mark.parametrize(("content", "line"), PLACES)
@pytest.mark.parametrize("comment", ["// ours", "//a: b", "/* ours */", "/*\n * ours\n */", "# x"])
def test_a_comment_in_a_body_is_named(content, line, comment):
    for encoding in ("utf-8", "utf-16"):
        with pytest.raises(BadInput, match=f"a comment starts at line {line} "):
            strict_json.parse((content % comment).encode(encoding))


@pytest.mark.parametrize(("content", "line"), PLACES)
@pytest.mark.parametrize("comment", ["// ours", "//a: b", "/*ours*/", "/*\n * ours\n */"])
@pytest.mark.parametrize("read", [read_config, read_governance_file, read_retention_file])
def test_a_comment_in_a_file_is_named(tmp_path, read, content, line, comment):
    (tmp_path / "file.json").write_bytes((content % comment).encode())
    with pytest.raises(SetupError, match=f"line {line}: .*comment"):
        read(tmp_path / "file.json")


@pytest.mark.parametrize("content", [content for content, _ in PLACES])
def test_a_file_may_have_what_yaml_allows(content):
    clean = strict_json.parse((content % "").replace("1, \n]", "1]").encode())
    assert yaml_file.parse((content % '# "ours').encode()).value == clean


@pytest.mark.parametrize("content", [b'{"a": "\\#"}', b'{"a": "// x" "b"}', b"/api", b'{"a": '])
def test_another_fault_is_not_called_a_comment(content):
    with pytest.raises(BadInput) as raised:
        strict_json.parse(content)
    assert "comment" not in raised.value.message


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('// ours\n{"rules": []}', "a comment starts at line 1"),
        ('{"rules": [],}', "trailing comma"),
    ],
)
def test_an_import_names_a_comment_and_a_trailing_comma(admin, content, cause):
    assert cause in admin.post("/api/policies/import", content=content).json()["detail"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('```json\n{"a": 1}\n```', "code fence"),
        ('{"a": NaN}', "NaN or Infinity"),
        ('{"a": Infinity}', "NaN or Infinity"),
        ("{'a': 1}", "single or curly quote"),
        ('{"a": \u201cb\u201d}', "single or curly quote"),
        ('{"a":\u00a01}', "no-break"),
    ],
)
def test_other_pasted_text_is_named(content, cause):
    with pytest.raises(BadInput, match=cause):
        strict_json.parse(content.encode())


def test_a_foreign_comment_does_not_become_part_of_an_id_in_yaml():
    with pytest.raises(BadInput, match=r"blocked_users\[0\]: // and /\* do not begin a comment"):
        yaml_file.parse(b"blocked_users:\n  - user:5 // a spammer\n")
    text = b"url: https://a.example//b\nglob: /* \ndescription: a // b\nquoted: 'a // b'\n"
    read = yaml_file.parse(text).value
    assert [*read.values()] == ["https://a.example//b", "/*", "a // b", "a // b"]
