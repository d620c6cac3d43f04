"""Writes a decision's `related` answers for its event and its explanation, and reads them back."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from pdp.engine.relations.facts import Facts
from pdp.engine.relations.graph import NOT_RELATED, answer_from
from pdp.engine.relations.model import EVERYONE, Answer, Question, Relationship
from pdp.engine.relations.types import RelationTypes


def _as_json(question: Question, answer: Answer) -> dict[str, Any]:
    said: dict[str, Any] = {
        "resource": {"type": question.resource_type, "id": question.resource_id},
        "relation": question.relation,
        "related": None if answer.error else bool(answer.chain),
    }
    if answer.error:
        said["error"] = answer.error
    elif answer.chain:
        said["chain"] = [relationship.as_json() for relationship in answer.chain]
    return said


def for_event(facts: Facts, withheld: Collection[Question] = ()) -> dict[str, Any]:
    """The keys to add to the event's details."""
    assert facts.types is not None
    answers = [_as_json(*used) for used in facts.used.items() if used[0] not in withheld]
    return {"relationships": answers, "relation_types": facts.types.digest}


def recorded_facts(details: Mapping[str, Any], types: RelationTypes) -> Facts:
    """The answers that an event holds, as far as they still stand under `types`.

    If a definition has changed since, a yes stands only if its chain still gives the relation. A no
    does not stand, since the event does not show which other relationships there were.
    """
    recorded = dict(_whole_answers(details.get("relationships")))
    has_same_meaning = details.get("relation_types") == types.digest

    def find(question: Question) -> Answer | None:
        if (answer := recorded.get(question[:3])) is None or has_same_meaning:
            return answer
        proven = answer_from(types, answer.chain, question)
        return None if proven is NOT_RELATED else proven

    return Facts(types, find)


def _whole_answers(answers: Any) -> Iterator[tuple[tuple[str, ...], Answer]]:
    """Leaves out an answer if masking has put a string in place of one of its lists or objects."""
    for said in answers if type(answers) is list else ():
        with suppress(TypeError):
            resource = said["resource"]
            chain = tuple(map(Relationship.from_json, said.get("chain", ())))
            yield (
                (resource["type"], resource["id"], said["relation"]),
                Answer(chain, said.get("error")),
            )


def for_explanation(facts: Facts) -> list[dict[str, Any]]:
    return [_as_json(*used) | {"text": _in_words(*used)} for used in facts.used.items()]


def _in_words(question: Question, answer: Answer) -> str:
    if answer.chain:
        return _chain_in_words(answer.chain)
    asked = _having(question.relation, question.resource_type, question.resource_id)
    if answer.error:
        return f"it is not known whether {question.actor_id} {asked}: {answer.error}"
    return f"no chain of relationships shows that {question.actor_id} {asked}"


def _chain_in_words(chain: Sequence[Relationship]) -> str:
    """For example: ann is a member of group sales, which is a viewer of folder plans."""
    parts, last = [], None
    for link in chain:
        if last == (link.subject_type, link.subject_id):
            is_whole = link.subject_relation in ("", "member")
            parts.append(", which" if is_whole else f", where each {link.subject_relation}")
        else:
            parts.append(f"{'; ' if last else ''}{_subject(link)}")
        parts.append(f" {_having(link.relation, link.resource_type, link.resource_id)}")
        last = link.resource_type, link.resource_id
    return "".join(parts)


def _subject(link: Relationship) -> str:
    if link.subject_id == EVERYONE:
        return f"every {link.subject_type}"
    name = link.subject_id
    name = name if link.subject_type == "human" else f"{link.subject_type} {name}"
    return f"each {link.subject_relation} of {name}" if link.subject_relation else name


def _having(relation: str, resource_type: str, resource_id: str) -> str:
    """Names such as `owner` are read as nouns. Any other, such as `can_edit`, is only quoted."""
    resource = f"{resource_type} {resource_id}"
    if relation.endswith(("er", "or", "admin", "parent")) and not relation.startswith("can"):
        return f"is {'an' if relation[0] in 'aeio' else 'a'} {relation} of {resource}"
    return f"has the relation {relation} to {resource}"
