"""What must hold on every page, in a real browser."""

import pytest
from axe_playwright_python.sync_playwright import Axe

from pdp.web.console import ACCESS
from tests.support.browser import DESKTOP, PHONE
from tests.web.console.sample_data import OWNER, furnish

MARKUP = "\"'></textarea></title><img src=x id=planted>"


def every_page(page, addresses):
    """Also the states that only a form leads to."""
    for name, address in addresses.items():
        assert page.goto(address).status == 200, name
        yield name
    page.goto(addresses["editor"])
    page.get_by_label("Condition").fill("true")
    for name, button in {"effect": "Check the effect", "fault": "Propose for review"}.items():
        with page.expect_navigation():
            page.get_by_role("button", name=button).click()
        yield name


@pytest.mark.slow
def test_markup_is_text(sign_in, server, workspace):
    addresses = furnish(server, workspace, MARKUP)
    pages = {path for method, path in ACCESS if method == "GET"} - {"/console/", "/console/sign-in"}
    assert {address.partition("?")[0] for address in addresses.values()} == pages
    page = sign_in("admin", sub=OWNER + MARKUP)
    for name in every_page(page, addresses):
        assert page.locator("#planted").count() == 0, name
        assert MARKUP in page.locator("main").text_content(), name


@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "viewport"), [("light", DESKTOP), ("dark", PHONE)])
def test_axe_finds_nothing_serious_and_nothing_overflows(
    sign_in, server, workspace, scheme, viewport
):
    addresses = furnish(server, workspace) | {"sign-in": "/console/sign-in"}
    page, axe = sign_in("admin", color_scheme=scheme, viewport=viewport), Axe()
    found = []
    for name in every_page(page, addresses):
        for violation in axe.run(page).response["violations"]:
            if violation["impact"] in ("serious", "critical"):
                found.append((name, violation["id"], violation["nodes"][0]["html"]))
        if page.evaluate("document.documentElement.scrollWidth") > viewport["width"]:
            found.append((name, "is wider than the screen"))
    assert found == []
