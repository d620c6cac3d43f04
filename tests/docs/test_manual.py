"""Every page's examples do what the page says, and its links lead somewhere."""

import pytest

from tests.docs import links
from tests.docs.pages import Page, PageError, manual
from tests.docs.running import check_examples
from tests.support.needs import ROOT

# These pages start many servers and commands, so their examples are left to `make test-slow`.
SLOW = ("docs/guides/", "docs/operation/", "docs/tutorial/")


def each_page(slow=()):
    cases = [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * page.name.startswith(slow))
        for page in manual()
    ]
    return pytest.mark.parametrize("page", cases)


def report(problems):
    if problems:
        pytest.fail("\n".join(problems), pytrace=False)


@each_page(slow=SLOW)
def test_examples(page, request):
    problems = []
    try:
        check_examples(page, request.getfixturevalue)
    except PageError as error:
        problems.append(str(error))
    report(problems)


@each_page()
def test_links(page):
    report(links.dead_links(page))


def test_links_from_source_files():
    report(links.dead_mentions(ROOT))


def test_the_index_links_to_every_page():
    index = Page(ROOT / "docs/README.md")
    listed = links.linked_files(index) | {index.path.resolve(), (ROOT / "README.md").resolve()}
    report([f"{page.name} is not listed" for page in manual() if page.path.resolve() not in listed])
