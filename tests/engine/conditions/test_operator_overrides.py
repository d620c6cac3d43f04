"""Where we do not use json-logic-qubit's operator, and why."""

import pytest
from json_logic import jsonLogic

from pdp.engine.conditions.state import EvaluationError
from tests.engine.helpers import standard_value
from tests.support.conditions import var

DATA = {"list": [1, 2], "object": {"a": 1}, "empty": {}, "start": 10}
ERROR = "error"


def outcome(evaluate, logic, failure):
    try:
        return repr(evaluate(logic, DATA))
    except failure:
        return repr(ERROR)


@pytest.mark.parametrize(
    ("logic", "right"),
    [
        ({"reduce": [var("list"), {"+": [var("current"), var("accumulator")]}, var("start")]}, 13),
        ({"==": [None, "None"]}, False),
        ({"==": [var("absent"), False]}, False),
        ({"==": [True, 2]}, False),
        ({"==": [1000, "1e3"]}, True),
        ({"!=": [1, "1.0"]}, False),
        ({"===": [[1], [True]]}, False),
        ({"!==": [[1], [True]]}, True),
        ({"<": [None, 10]}, True),
        ({"<=": [None, 10]}, True),
        ({">": ["1e3", 10]}, True),
        ({">=": ["1_0", 10]}, ERROR),
        ({"in": [1, [True]]}, False),
        ({"in": ["a", var("object")]}, False),
        ({"in": [1, "a1"]}, True),
        ({"cat": ["a", None, True]}, "atrue"),
        ({"cat": [1.0, " ", 1e-7, " ", 0.00001, " ", [1, [2]]]}, "1 1e-7 0.00001 1,2"),
        ({"substr": [12345, 1, 2]}, "23"),
        ({"+": ["1e3", 1]}, 1001),
        ({"%": [-1, 2]}, -1),
        ({"/": [2**54 + 2, 2]}, 2**53 + 1),
        (var("list.-1"), None),
        (var("list.2"), None),
        ({"missing": "list.2"}, ["list.2"]),
        ({"missing_some": [1, ["list.-1"]]}, ["list.-1"]),
        ({"!": var("empty")}, False),
        ({"!!": var("empty")}, True),
        ({"if": [var("empty"), 1, 2]}, 1),
        ({"and": [{"/": [1, 0]}, False]}, False),
        ({"or": [{"/": [1, 0]}, True]}, True),
        ({"map": [[0], var("")]}, [0]),
        ({"filter": [[0], {"===": [var(""), 0]}]}, [0]),
        ({"some": [[0], {"===": [var(""), 0]}]}, True),
        ({"all": [[0], {"===": [var(""), 0]}]}, True),
        ({"none": [[0], {"===": [var(""), 0]}]}, False),
    ],
    ids=str,
)
def test_the_library_is_wrong_and_we_are_not(logic, right):
    assert outcome(standard_value, logic, EvaluationError) == repr(right)
    assert outcome(jsonLogic, logic, Exception) != repr(right)
