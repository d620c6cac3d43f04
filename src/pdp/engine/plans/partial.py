"""Turns a condition into a formula over what is not known, for each question in `Asked`."""

from typing import Any

from pdp.engine.conditions.operators.cel import containers
from pdp.engine.conditions.operators.table import is_test
from pdp.engine.conditions.paths import ABSENT, locate, resolve
from pdp.engine.conditions.state import EvaluationError
from pdp.engine.conditions.tree import (
    Array,
    Call,
    If,
    Junction,
    Literal,
    Lookup,
    Loop,
    Node,
    Not,
    Reduce,
    Scope,
    Var,
    children,
    holds_for_nothing,
    rebuilt,
)
from pdp.engine.conditions.writing import with_operands
from pdp.engine.model import Outcome, Rule
from pdp.engine.plans import formulas, outcomes
from pdp.engine.plans.formulas import Formula, Inexpressible, all_of, any_of, holds
from pdp.engine.plans.knowledge import Knowledge, NotExpressible, constant
from pdp.engine.plans.outcomes import Asked, Outcomes
from pdp.engine.plans.tests import Relations, TestEvaluator
from pdp.engine.request_shape import looks_like_request_path

_STEPS_PER_NODE = 10
_READS_A_KEY = ("cel.index", "cel.has", "cel.is_null", "cel.not_null")
_RESOURCE = [Var(("resource", key), None, Scope.REQUEST) for key in ("type", "id")]
_CERTAIN = (Asked.SURELY_TRUE, Asked.SURELY_FALSE, Asked.NO_ERROR)


class RuleEvaluator:
    """Evaluates one rule in part. It spends the steps of `knowledge`, and may run out of them."""

    def __init__(self, rule: Rule, knowledge: Knowledge, relations: Relations) -> None:
        self._rule, self._known = rule, knowledge
        knowledge.memo.notes(rule.condition.root)
        self._tests = TestEvaluator(knowledge, relations, self._inexpressible, self._quantified)
        self._writer = self._tests.writer
        self._reduced: dict[Node, Node | Outcomes] = {}
        self._formulas: dict[tuple[Node, Asked], Formula] = {}
        self._may_pass_over_a_test = False
        """Set if an `if` can be certain whatever its test gives. The test may still be an error."""

    def permits(self) -> Formula:
        """Where the rule matches, if its action is one that permits."""
        root = self._rule.condition.root
        sure = self._formula(root, Asked.SURELY_TRUE)
        if self._may_pass_over_a_test and self._tests.has_hidden_errors:
            return all_of((sure, self._formula(root, Asked.TRUE)))
        return sure

    def is_passed(self, *, or_matches: bool) -> Formula:
        """Where the search for a rule goes on to the next. `or_matches` adds what `permits` has."""
        root = self._rule.condition.root
        false = self._formula(root, Asked.FALSE)
        if self._rule.action is not Outcome.ALLOW or false is True:
            return false
        # An ALLOW is also passed if it is true but unsure, unless it might have been an error.
        safe = self._formula(root, Asked.NO_ERROR)
        is_plain = not self._tests.has_hidden_errors
        if or_matches and is_plain and (safe is True or self._has_one_test(root)):
            return safe
        unsure = or_matches or self._formula(root, Asked.MAYBE_FALSE)
        return any_of((false, all_of((is_plain or self._formula(root, Asked.TRUE), safe, unsure))))

    def _has_one_test(self, node: Node) -> bool:
        """Whether just one of the node's tests is open, so it is false only without an error."""
        if isinstance(node, Junction):
            pairs = [[self._formula(part, a) for a in _CERTAIN[:2]] for part in node.operands]
            rest = [p for p, pair in zip(node.operands, pairs, strict=True) if True not in pair]
            return len(rest) == 1 and self._has_one_test(rest[0])
        return isinstance(node, Call) and isinstance(self._reduced.get(node), Outcomes)

    def _inexpressible(self, cause: str) -> Formula:
        return Inexpressible(f"the rule {self._rule.id}", cause, self._rule.id, False)

    def _formula(self, node: Node, asked: Asked) -> Formula:
        if isinstance(node, Not):
            return self._formula(node.operand, asked.of_negation)
        if not isinstance(node, Junction | If):
            reduced = self._reduced.get(node) or self._reduce(node)
            return (
                reduced[asked] if isinstance(reduced, Outcomes) else self._formula(reduced, asked)
            )
        if (found := self._formulas.get((node, asked))) is None:
            self._known.state.spend(_STEPS_PER_NODE)
            found = self._if(node, asked) if isinstance(node, If) else self._junction(node, asked)
            self._formulas[node, asked] = found
        return found

    def _junction(self, node: Junction, asked: Asked) -> Formula:
        parts, is_or = (self._formula(part, asked) for part in node.operands), node.operator == "or"
        if asked is not Asked.NO_ERROR:
            return any_of(parts) if asked.is_about_true == is_or else all_of(parts)
        # An operand that decides for certain outweighs an error in another.
        deciding = Asked.SURELY_TRUE if is_or else Asked.SURELY_FALSE
        safe = [*parts]
        failing = [part for part, ok in zip(node.operands, safe, strict=True) if ok is not True]
        others = [part for part in node.operands if failing and [part] != failing]
        return any_of((all_of(safe), *(self._formula(part, deciding) for part in others)))

    def _if(self, node: If, asked: Asked) -> Formula:
        if not node.branches:
            return self._formula(node.otherwise, asked)
        (test, result), *rest = node.branches
        kinds = Asked(asked & ~1) if asked is not Asked.NO_ERROR else Asked.SURELY_TRUE
        taken, skipped = self._formula(test, kinds), self._formula(test, kinds.of_negation)
        is_settled = (
            isinstance(taken, bool) and taken is (not skipped) and isinstance(skipped, bool)
        )
        then = (is_settled and skipped) or self._formula(result, asked)
        otherwise = (is_settled and taken) or self._formula(If((*rest,), node.otherwise), asked)
        ways = [all_of((taken, then)), all_of((skipped, otherwise))]
        if asked in _CERTAIN and not is_settled:
            # If the test is unsure, the answer is certain only where both branches give it.
            ways.append(all_of((self._formula(test, Asked.NO_ERROR), then, otherwise)))
            self._may_pass_over_a_test |= ways[-1] is not False
        return any_of(ways)

    def _reduce(self, node: Node) -> Node | Outcomes:
        """Rewrites a test as simpler ones, or else works out its outcomes."""
        self._known.state.spend(_STEPS_PER_NODE)
        try:
            simpler = None if self._known.knows(node) else self._rewritten(node)
            reduced = simpler or self._tests.outcomes(node)
        except NotExpressible as error:
            reduced = Outcomes.always(self._inexpressible(str(error)))
        except EvaluationError:
            reduced = outcomes.ERROR
        self._reduced[node] = reduced
        return reduced

    def _rewritten(self, node: Node) -> Node | None:
        match node:
            case Call("related", (relation,)):
                return Call("related", (relation, *_RESOURCE))
            case Call("cel.in", (key, Var(("resource", "attributes"), None) as container)) if (
                container.scope is Scope.TOP
            ):
                if name := self._known_text(key):
                    return Call("cel.has", (container, Literal(name)))
            case Call("in" | "in_list", (needle, Array(items))) if all(
                map(_is_plain, (needle, *items))
            ):
                return Junction("or", tuple(Call("===", (needle, item)) for item in items))
            case Lookup("missing", operands, True) if all(isinstance(o, Literal) for o in operands):
                return _any_missing([o.value for o in operands])  # type: ignore[union-attr]
            case Loop() if is_test(node) and self._known.knows(node.source):
                return self._unrolled(node)
        return self._lifted(node, is_root=True)

    def _known_text(self, node: Node) -> str | None:
        value = self._known.value(node) if self._known.knows(node) else None
        return value.value if value and not value.is_unsure and type(value.value) is str else None

    def _lifted(self, node: Node, *, is_root: bool = False) -> Node | None:
        """Moves a choice out of a test: `(a ? b : c) > 1` becomes `a ? b > 1 : c > 1`.

        It also puts a known key into its path. Returns None if there is nothing to change.
        """
        match node:
            case If() if not is_root:
                return node
            case Call("related") | Not(Call("related")) if not is_root:
                return If(((node, Literal(True)),), Literal(False))
            case Var(path, default, scope) if default and not self._known.knows(node):
                container = Var(path[:-1], None, scope)
                if self._writer.is_open_object(container):
                    has = Call("cel.has", (container, Literal(path[-1])))
                    return If(((has, Var(path, None, scope)),), default)
            case Call(operator, (Var(path, None, scope) as container, key)) if (
                operator in _READS_A_KEY and self._writer.is_open_object(container)
            ):
                if not isinstance(key, Literal) and (name := self._known_text(key)) is not None:
                    key = Literal(name)
                    is_path = operator == "cel.index"
                    return (
                        Var((*path, name), None, scope)
                        if is_path
                        else Call(operator, (container, key))
                    )
        parts = [*children(node)] if isinstance(node, Call | Loop) else []
        for place, part in enumerate(parts[:1] if isinstance(node, Loop) else parts):
            if (new := self._lifted(part)) is not None:
                return _with_part(node, place, new)
        return None

    def _unrolled(self, loop: Loop) -> Node:
        """A loop over a known list, as an `or` or an `and` of its body for each element."""
        source, is_unsure = self._known.value(loop.source)
        if is_unsure:
            raise NotExpressible("it loops over a list that is computed from an absent value")
        if source is None:
            return rebuilt(loop, (loop.source, Literal(True)))
        if loop.variable is not None:
            source = containers.elements(self._known.state, source)
        if type(source) is not list or not source:
            return Literal(holds_for_nothing(loop))
        self._known.state.spend(len(source) * _STEPS_PER_NODE)
        bodies = tuple(_for_element(loop.body, loop.variable, element) for element in source)
        joined = Junction("and" if loop.operator == "all" else "or", bodies)
        return Not(joined) if loop.operator == "none" else joined

    def _quantified(self, loop: Loop) -> Outcomes:
        """The outcomes of `some`, `all` or `none` over an unknown list that is present."""
        source, is_classic = self._writer.logic(loop.source), loop.variable is None
        self._writer.classic_loops += is_classic
        try:
            bodies = [self._formula(loop.body, asked) for asked in Asked]
        finally:
            self._writer.classic_loops -= is_classic

        def over(body: Formula, is_every: bool) -> Formula:
            for leaf in formulas.leaves(body):
                if isinstance(leaf, Inexpressible):
                    return leaf
            logic = formulas.as_logic(body)
            if is_classic and is_every:
                return body is True or holds({"none": [source, {"!": [logic]}]})
            shape = Loop("all" if is_every else "some", loop.source, loop.body, loop.variable)
            return (is_every or body is not False) and holds(with_operands(shape, [source, logic]))

        is_all = loop.operator == "all"
        found = [over(bodies[asked], asked.is_about_true == is_all) for asked in Asked][:-1]
        deciding = found[Asked.SURELY_FALSE if is_all else Asked.SURELY_TRUE]
        is_safe = bodies[Asked.NO_ERROR] is True
        safe = any_of((over(bodies[Asked.NO_ERROR], True), not is_safe and deciding))
        if is_all and is_classic:
            # Classic `all` of nothing is false.
            filled, empty = over(True, False), over(False, True)
            found = [
                any_of((f, empty)) if n % 2 else all_of((f, filled)) for n, f in enumerate(found)
            ]
        result = Outcomes(*found, safe)  # type: ignore[call-arg]
        return result.negated() if loop.operator == "none" else result


def _with_part(node: Node, place: int, new: Node) -> Node:
    """The node with one operand replaced. If that is an `if`, the node moves into its branches."""

    def around(part: Node) -> Node:
        parts = [*children(node)]
        parts[place] = constant(part.value) if isinstance(part, Literal) else part
        return rebuilt(node, parts)

    if not isinstance(new, If):
        return around(new)
    return If(tuple((test, around(result)) for test, result in new.branches), around(new.otherwise))


def _is_plain(node: Node) -> bool:
    """Whether the node is a bare path or a literal, and so is neither an error nor a sure null."""
    return (
        (node.default is None)
        if isinstance(node, Var)
        else isinstance(node, Literal) and node.value is not None
    )


def _any_missing(names: list[Any]) -> Node | None:
    """`missing` as a test: some path is absent or an empty string."""
    names = names[0] if names and type(names[0]) is list else names
    if not all(type(name) is str for name in names):
        return None
    paths = [Var(locate(name, True)[0]) for name in names]
    tests = [Call("===", (path, Literal(blank))) for path in paths for blank in (None, "")]
    return Junction("or", tuple(tests))


def _for_element(node: Node, variable: str | None, element: Any) -> Node:
    """The body of a loop, with one element's values in place of the paths that read it."""
    if isinstance(node, Lookup) and variable is None:
        raise NotExpressible(f"it uses {node.operator} in a loop")
    parts = [*children(node)]
    is_shadowed = isinstance(node, Loop | Reduce) and getattr(node, "variable", None) == variable
    for place, part in enumerate(parts):
        if not (is_shadowed and place == 1):
            parts[place] = _for_element(part, variable, element)
    match node:
        case Var(path, _, Scope.VARIABLE) if path[0] == variable:
            return constant(resolve(element, path[1:]))
        case Var(path, _, Scope.ELEMENT) if variable is None:
            if (value := resolve(element, path, ABSENT)) is not ABSENT:
                return constant(value)
            if looks_like_request_path(path):
                raise NotExpressible("a path in a loop lacks its $.")
            return If((), parts[0]) if parts else constant(None)
    return rebuilt(node, parts)
