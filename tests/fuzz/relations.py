"""A few relationships in memory, so that a fuzzed `related` can be true, false or an error."""

from functools import partial

from pdp.engine import Facts
from pdp.engine.relations.graph import answer_from
from pdp.engine.relations.model import Answer, Relationship
from pdp.engine.relations.types import RelationTypes, parse_relations

# The names are among those that the generators of conditions and arguments use.
_RELATIONS = parse_relations({"a": "direct", "b": "a or b from a", "1": "direct"})
_TYPES = RelationTypes({"tool": _RELATIONS, "a": _RELATIONS})
_LINKS = [Relationship(kind, id, "a", "agent", "*") for kind, id in (("tool", "t"), ("a", "a"))]


def _answer(question):
    if question.relation == "1":
        return Answer(error="the walk passed its limit")
    return answer_from(_TYPES, _LINKS, question)


new_facts = partial(Facts, _TYPES, _answer)


def count_answers(facts, tally):
    for answer in facts.used.values():
        tally[f"answers to related: {'error' if answer.error else bool(answer.chain)}"] += 1


def has_every_answer(tally):
    return all(tally[f"answers to related: {answer}"] for answer in (True, False, "error"))
