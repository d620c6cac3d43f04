"""Expands named conditions into the definitions and rules that use them. There is no I/O here.

A stored condition keeps the name, as `{"def": "is_owner"}`. So editing a definition changes every
rule that uses it, in the same policy version.
"""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from typing import Any

from pdp.base.errors import BadInput, Conflict
from pdp.base.formats.documents import within
from pdp.engine import Condition, parse_condition, parse_definition
from pdp.engine.cel import compile_text

KIND = "definition"
# A substring that finds, without parsing, the stored objects that use a definition. Others may
# match too.
MARKER = '{"def":'

Bodies = Mapping[str, Mapping[str, Any]]
"""The stored fields of rules or of definitions, by id."""


def label(definition_id: str) -> str:
    """What an error calls a definition, whose id a rule may have too."""
    return f"defs.{definition_id}"


def _names_in(fields: Mapping[str, Any]) -> frozenset[str]:
    return parse_condition(fields["condition"]).definitions


def _field_of(fields: Mapping[str, Any]) -> str:
    return "when" if "when" in fields else "condition"


@dataclass(frozen=True)
class Definitions:
    """A workspace's definitions. One that cannot be expanded is missing from `expanded`."""

    bodies: Bodies = field(default_factory=dict)
    uses: Mapping[str, frozenset[str]] = field(default_factory=dict)
    expanded: Mapping[str, Condition] = field(default_factory=dict)
    cycle: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, bodies: Bodies) -> "Definitions":
        uses = {name: _names_in(fields) for name, fields in bodies.items()}
        order, cycle = TopologicalSorter(uses), []
        try:
            order.prepare()
        except CycleError as error:
            cycle = error.args[1][::-1]
        expanded: dict[str, Condition] = {}
        while ready := order.get_ready():
            for name in bodies.keys() & ready:
                with suppress(BadInput):
                    expanded[name] = parse_definition(bodies[name]["condition"], expanded)
            order.done(*ready)
        return cls(bodies, uses, expanded, cycle)

    def changed(self, written: Mapping[str, Mapping[str, Any] | None]) -> "Definitions":
        """The definitions with these added or replaced. None removes one."""
        if not written:
            return self
        return self.of({name: body for name, body in {**self.bodies, **written}.items() if body})

    def affected_by(self, names: Iterable[str]) -> set[str]:
        """These definitions, and those that use them, directly or not."""
        affected = reached = set(names)
        while reached:
            reached = {name for name, used in self.uses.items() if used & reached} - affected
            affected |= reached
        return affected

    def reached_from(self, conditions: Iterable[Mapping[str, Any]]) -> list[str]:
        """The definitions that these rules or definitions use, directly or not."""
        found: set[str] = set()
        reached = {name for fields in conditions for name in _names_in(fields)}
        while reached := (reached & self.uses.keys()) - found:
            found |= reached
            reached = {name for user in reached for name in self.uses[user]}
        return sorted(found)

    def expand(self, logic: Any) -> Condition:
        """Parses a stored condition. A definition that is missing or faulty makes an error.

        `check` keeps that out of the stored policy, but an old proposal may still bring it.
        """
        try:
            return parse_condition(logic, definitions=self.expanded)
        except BadInput:
            return parse_condition(logic)

    def check(self, rules: Bodies, removed: Collection[str] = ()) -> None:
        """Raises if a definition, or one of `rules`, cannot be expanded."""
        if removed:
            users = [label(name) for name, used in self.uses.items() if used & set(removed)]
            using = sorted(users_of(removed, rules))
            if users or using:
                named = ", ".join([*using, *users][:10])
                which = label(min(removed)) if len(removed) == 1 else "the removed definitions"
                raise Conflict(f"other conditions use {which}: {named}", rules=using[:100])
        if self.cycle:
            at = label(self.cycle[0]), _field_of(self.bodies[self.cycle[0]])
            raise BadInput(f"makes a cycle: {' > '.join(self.cycle[:20])}", at)
        failed = self.bodies.keys() - self.expanded.keys()
        # A definition also fails if one that it uses does. Name the one at the root.
        for name in sorted(name for name in failed if not self.uses[name] & failed):
            self._require_expansion(label(name), self.bodies[name])
        for rule_id, fields in rules.items():
            self._require_expansion(rule_id, fields)

    def _require_expansion(self, name: str, fields: Mapping[str, Any]) -> None:
        with within(name, _field_of(fields)):
            try:
                parse_condition(fields["condition"], definitions=self.expanded)
            except BadInput as error:
                if "when" in fields and error.location:
                    # Fail again on the text, to give the fault's line and column.
                    compiled = compile_text(fields["when"])
                    with compiled.locating_faults():
                        parse_condition(compiled.logic, definitions=self.expanded)
                raise


def users_of(names: Collection[str], rules: Bodies) -> list[str]:
    """The ids of the rules that name one of these definitions."""
    return [key for key, fields in rules.items() if not _names_in(fields).isdisjoint(names)]
