import pytest
from playwright.sync_api import expect

from tests.support.browser import chromium, signed_in
from tests.support.server import token

expect.set_options(timeout=15_000)


@pytest.fixture(scope="module")
def browser(server):
    with chromium() as running:
        yield running


@pytest.fixture
def sign_in(browser, server, workspace):
    """Opens a page as someone. A script that fails, or that the policy blocks, fails the test."""
    faults = []

    def open_page(*roles, sub="user:ada", **options):
        bearer = token(*roles, sub=sub, workspace=workspace)
        page = signed_in(browser, server.url, bearer, **options)
        page.on("pageerror", faults.append)
        page.on("console", lambda m: "Content Security Policy" in m.text and faults.append(m.text))
        return page

    yield open_page
    for context in browser.contexts:
        context.close()
    assert faults == []
