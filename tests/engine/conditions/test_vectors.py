import json

from tests.engine.asking import stock_value
from tests.support.needs import shared_file


def test_the_classic_cases_pass_in_the_stock_reading():
    listed = json.loads(shared_file("vectors/json-logic/compatible.json").read_text())
    cases = [case for case in listed if isinstance(case, dict)]
    # As JSON, so that true does not pass for 1.
    wrong = [
        case
        for case in cases
        if json.dumps(stock_value(case["rule"], case.get("data"))) != json.dumps(case["result"])
    ]
    assert (len(cases), wrong) == (278, [])
