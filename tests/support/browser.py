"""The machine's own Chromium, driven by Playwright."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.support.needs import program

DESKTOP, PHONE = {"width": 1280, "height": 860}, {"width": 375, "height": 740}


@contextmanager
def chromium():
    """While it is open, this thread cannot call `asyncio.run`."""
    path = program("chromium")
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic"]
        with playwright.chromium.launch(executable_path=path, args=flags) as browser:
            yield browser


def signed_in(browser, url, token, **options):
    page = browser.new_context(base_url=url, **{"viewport": DESKTOP} | options).new_page()
    page.set_default_timeout(15_000)
    page.goto("/console/sign-in")
    page.get_by_label("Token").fill(token)
    page.keyboard.press("Enter")
    page.get_by_role("button", name="Sign out").wait_for()
    return page
