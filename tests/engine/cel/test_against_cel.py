"""Our answers beside CEL's: its conformance cases, and Google's C++ implementation."""

import json
import random
from collections import Counter

import pytest

from pdp.base.errors import BadInput
from pdp.engine import parse_condition
from pdp.engine.analysis.notation import in_cel_notation
from pdp.engine.conditions.writing import as_logic
from tests.engine.cel.expressions import arguments, expression
from tests.engine.helpers import logic_of, verdict_of
from tests.support.needs import lacking, shared_file


@pytest.fixture(scope="module")
def oracle():
    try:
        from cel_expr_python import cel
        from cel_expr_python.ext import ext_strings
    except ImportError:
        lacking("cel-expr-python")
    environment = cel.NewEnv(
        variables={"args": cel.Type.DYN}, extensions=[ext_strings.ExtStrings()]
    )

    def answer(text, args):
        program = environment.compile(text, disable_check=True)
        try:
            result = program.eval(data={"args": args})
        except RuntimeError as error:
            # It gives up on the whole expression, where CEL lets && and || outweigh an error.
            assert "duplicate key" in str(error)
            return "unknown"
        if result.type() == cel.Type.BOOL:
            return str(result.value()).lower()
        return "unknown" if "integer overflow" in str(result.value()) else "error"

    return answer


def accepted(rng, count, **options):
    """Yields generated texts that compile, with their JSON Logic."""
    while count:
        text = expression(rng, depth=rng.randint(1, 4), **options)
        try:
            yield text, logic_of(text)
            count -= 1
        except BadInput:
            continue


def test_most_conformance_cases_are_accepted_and_none_is_answered_wrongly():
    lines = shared_file("vectors/cel/cases.jsonl").read_text().splitlines()
    answers = {}
    for case in map(json.loads, lines):
        try:
            answers[case["when"]] = (
                verdict_of(logic_of(case["when"])),
                str(case["expected"]).lower(),
            )
        except BadInput:
            continue
    assert {text: pair for text, pair in answers.items() if pair[0] != pair[1]} == {}
    assert len(answers) >= 0.95 * len(lines) > 170


def test_on_complete_data_every_answer_is_that_of_cel_cpp(oracle):
    rng, seen = random.Random(1), Counter()
    for text, logic in accepted(rng, 1200):
        for args in (arguments(rng), arguments(rng)):
            expected = oracle(text, args)
            seen[expected] += 1
            assert expected in ("unknown", verdict_of(logic, args)), (text, args)
    assert min(seen[answer] for answer in ("true", "false", "error")) > 100 > seen["unknown"]


def test_leaving_values_out_never_earns_a_permit_that_they_would_not(oracle):
    rng, seen = random.Random(2), Counter()
    for text, logic in accepted(rng, 1000, asks_presence=False):
        args = arguments(rng)
        kept = {key: value for key, value in args.items() if rng.random() < 0.6}
        fewer = dict.fromkeys(args) | kept if rng.random() < 0.5 else kept
        seen[answer := verdict_of(logic, fewer)] += 1
        assert answer != "true" or oracle(text, args) != "false", (text, args, fewer)
    assert min(seen[answer] for answer in ("true", "false", "unsure")) > 50


def test_a_compiled_condition_is_written_back_to_the_same_meaning():
    rng = random.Random(3)
    for text, logic in accepted(rng, 300):
        root, args = parse_condition(logic).root, arguments(rng)
        expected = verdict_of(logic, args)
        assert verdict_of(as_logic(root), args) == expected, text
        assert verdict_of(logic_of(in_cel_notation(root)), args) == expected, text
