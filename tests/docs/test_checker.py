"""The checker finds each kind of mistake on a page, and passes a page that has none."""

import psutil
import pytest

from tests.docs import links, outputs
from tests.docs.pages import Page, PageError
from tests.docs.running import check_examples

NO_SERVER = "<!-- test: no server -->\n\n"
WEB_SERVER = (
    "<!-- keeps running -->\n```sh\npython -m http.server --bind 127.0.0.1 $UVICORN_PORT\n```\n"
)


def block(language, text, comment=None):
    return (f"<!-- {comment} -->\n" if comment else "") + f"```{language}\n{text}\n```\n"


@pytest.fixture
def write(tmp_path):
    def write(text, name="page.md"):
        (tmp_path / name).write_text(text)
        return Page(tmp_path / name)

    return write


@pytest.fixture
def check(write, request):
    return lambda *parts: check_examples(write(NO_SERVER + "".join(parts)), request.getfixturevalue)


MISTAKES = {
    "wrong text": (block("sh", "echo one") + block("text", "two"), "the text differs"),
    "wrong JSON": (
        block("sh", """echo '{"a": [1]}'""") + block("json", '{"a": [2]}'),
        "$.a[0] is 1, not 2",
    ),
    "wrong Python output": (block("python", "print(1)") + block("text", "2"), "the text differs"),
    "failing command": (block("sh", "ls missing\necho on"), "`ls missing` exited with 2"),
    "failure in a pipe": (block("sh", "false | cat"), "the pipe into `cat` exited with 1"),
    "failure with its output": (block("sh", "echo a; false") + block("text", "a"), "exited with 1"),
    "syntax error": (block("sh", "echo 'a"), "syntax"),
    "exit": (block("sh", "exit"), "ended the shell"),
    "missing failure": (block("sh", "true", "fails"), "no command failed"),
    "server that stops": (block("sh", "true", "keeps running"), "did not start to listen"),
    "Python exception": (block("python", "1 / 0"), "ZeroDivisionError"),
    "unknown language": (block("bash", "true"), "unknown language `bash`"),
    "no language": (block("", "true"), "unknown language"),
    "bad JSON": (block("json", "{a}"), "does not parse"),
    "bad YAML": (block("yaml", "a: [b"), "does not parse"),
    "skip with no reason": (block("sh", "true", "not run:"), "unknown comment"),
}


@pytest.mark.parametrize(("text", "problem"), MISTAKES.values(), ids=MISTAKES)
def test_a_mistake_fails_the_page(check, text, problem):
    with pytest.raises(PageError, match=r"^page\.md:[34]: ") as error:
        check(text)
    assert problem in str(error.value)


def test_an_http_error_fails_the_page_unless_it_is_shown(check):
    call = "curl -s -o /dev/null -w '%{http_code}' http://127.0.0.1:8000/missing"
    shown, hidden = block("sh", call) + block("text", "404"), block("sh", f"export A=$({call})")
    with pytest.raises(PageError, match=r"page.md:13: curl got HTTP/1.0 404"):
        check(WEB_SERVER, shown, hidden)


def test_state_carries_from_block_to_block(check):
    check(
        block("sh", "mkdir app && cd app\nexport NAME=Ada"),
        block('text title="greeting.txt"', "Hello"),
        block("python", "import os\ngreeting = open('greeting.txt').read()"),
        block("python", "print(greeting, os.environ['NAME'])") + block("text", "Hello Ada"),
        block("sh", "false", "fails"),
        block("sql", "DROP TABLE x", "not run: there is no database"),
        block("sh", 'echo "[$NAME]"', "new terminal") + block("text", "[]"),
    )


def test_a_failed_page_leaves_no_process(check, tmp_path):
    with pytest.raises(PageError):
        check(block("sh", f"sleep 600 &\necho $! >{tmp_path}/pid\nfalse"))
    pid = int((tmp_path / "pid").read_text())
    assert not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE


@pytest.mark.parametrize(
    ("language", "shown", "printed", "same"),
    [
        ("text", "a … d", "a b\nc d\n", True),
        ("text", "a … d", "a b c", False),
        ("text", "a", "a b", False),
        ("text", "ab…bc", "abc", False),
        ("json", '{"a": …, "b": "x…", …}', '{"c": 1, "b": "xy", "a": [1]}', True),
        ("json", '{"a": 1}', '{"a": 1, "b": 2}', False),
        ("json", '{"a": "…", …}', '{"b": 2}', False),
        ("json", '{"a": true}', '{"a": 1}', False),
        ("json", "[1, …, 4]", "[1, 2, 3, 4]", True),
        ("json", "[1, …, 4]", "[1, 2, 3]", False),
        ("json", '["…"]', "[1, 2]", False),
        ("json", "[1, 2]", "[1]", False),
        ("json", "{…}\n2", '{"a": 1}2', True),
        ("json", "1", "1 2", False),
        ("json", "{…}", "", False),
    ],
)
def test_comparing_outputs(language, shown, printed, same):
    assert (outputs.difference(language, shown, printed) is None) == same


def test_dead_links_and_anchors(write):
    write("# The `pdp` command, in short\n## Keys\n## Keys\n", "other.md")
    good = "[a](other.md#the-pdp-command-in-short) [b](other.md#keys-1) [c](https://example.com/x)"
    page = write(f"# Top\n{good} [d](#top)\n\n[e](gone.md) ![f](gone.png)\n\n[g](other.md#keys-2)")
    assert links.dead_links(page) == [
        "page.md:4: gone.md: no such file",
        "page.md:4: gone.png: no such file",
        "page.md:6: other.md#keys-2: no such heading",
    ]


def test_a_source_file_that_mentions_a_missing_page(write, tmp_path):
    write("# See docs/gone.md.", "compose.yml")
    assert links.dead_mentions(tmp_path) == ["compose.yml: docs/gone.md: no such file"]
