"""How long each page of the console takes to load in Chromium, over a large log and policy."""

from argparse import Namespace

from benchmarks import service
from benchmarks.service import report, timed
from tests.support.browser import chromium, signed_in
from tests.support.server import token
from tests.web.console.sample_data import OWNER, furnish

_LOADS = 3


def run(options: Namespace) -> None:
    with service.running(options) as pdp:
        pdp.fill_log(options.stored)
        pages = furnish(pdp.server, "default") | {
            "overview of 30 days": "/console?period=30d",
            "the version of 1,000 rules": "/console/version?number=2",
            "audit by actor": "/console/audit?actor_id=user:7",
            "audit by rule": "/console/audit?rule_id=type7-archived",
            "audit with no match": "/console/audit?reason=none&plugin=none",
        }
        with chromium() as browser:
            page = signed_in(browser, pdp.server.url, token("admin", sub=OWNER))

            def load(address: str) -> None:
                assert page.goto(address).status == 200

            def check_a_rule() -> None:
                with page.expect_navigation():
                    page.get_by_role("button", name="Check the effect").click()

            took = {
                name: max(timed(lambda a=address: load(a)) for _ in range(_LOADS))
                for name, address in pages.items()
            }
            load(pages["editor"])
            page.get_by_label("Priority").fill("0")
            took["a rule's effect"] = timed(check_a_rule)
    for name, seconds in sorted(took.items(), key=lambda item: -item[1]):
        report(name, f"{1000 * seconds:.0f} ms, the slowest of its loads", "1 s", seconds < 1)
