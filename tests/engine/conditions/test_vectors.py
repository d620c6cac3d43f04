import json

from tests.engine.helpers import standard_value
from tests.support.needs import shared_file


def test_the_classic_json_logic_cases_pass():
    listed = json.loads(shared_file("vectors/json-logic/compatible.json").read_text())
    cases = [case for case in listed if isinstance(case, dict)]
    # As JSON, so that true does not pass for 1.
    wrong = [
        case
        for case in cases
        if json.dumps(standard_value(case["rule"], case.get("data"))) != json.dumps(case["result"])
    ]
    assert (len(cases), wrong) == (278, [])
