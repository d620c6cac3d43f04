"""OpenFGA's sample stores, over HTTP."""

import json

from tests.support import needs
from tests.support.relationships import Drive


def _text(party):
    return f"{party['type']}/{party['id']}"


def test_every_check_and_list_of_the_sample_stores(server):
    lines = needs.shared_file("vectors/relationships/cases.jsonl").read_text().splitlines()
    checks = lists = 0
    for case in map(json.loads, lines):
        drive = Drive(server, *case["relationships"], types=case["relationTypes"])
        for check in case["checks"]:
            actor, relation, resource = check["subject"], check["relation"], check["resource"]
            named, expected = (case["name"], check), check["expected"]
            assert drive.may(_text(actor), relation, _text(resource)) == expected, named
            actors = drive.search(actor["type"], relation, _text(resource))
            is_known = any(link["subject"] == actor for link in case["relationships"])
            assert (actor["id"] in actors) == (expected and is_known), named
            checks += 1
        for listing in case["lists"]:
            question = _text(listing["subject"]), listing["relation"], listing["type"]
            expected = sorted(listing["expected"])
            assert drive.search(*question) == expected, case["name"]
            assert drive.plan(*question)["condition"] == {"in": [{"var": "resource.id"}, expected]}
            lists += 1
    assert checks >= 95
    assert lists >= 4
