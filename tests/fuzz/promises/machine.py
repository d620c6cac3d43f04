"""The state machine's steps, which hypothesis chooses among. None is scripted to find a fault."""

from collections import Counter
from collections.abc import Callable
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace

from hypothesis import seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)

from tests.fuzz.promises.model import (
    ADMINS,
    AGENT,
    HUMANS,
    LARGEST_READ,
    PURPOSE,
    REVIEWERS,
    Policy,
    Request,
)
from tests.fuzz.promises.workspace import RETAINED, SECRETS, Broken, Workspace
from tests.fuzz.scale import SEED, effort
from tests.support.postgres import Database

STEPS_IN_A_RUN = 40

one_of = st.sampled_from
VALUES = {
    "owner_id": HUMANS,
    "target_agent": ["bank", "broker"],
    "region": ["eu", "us"],
    "purpose": [None, PURPOSE],
    "actor": [*HUMANS, AGENT],
    "amount": [10, 25000, LARGEST_READ + 1, None],
    "api_key": [None, *SECRETS],
}
humans, admins = one_of(HUMANS), one_of(ADMINS)
dialects = one_of(["native", "authzen", "batch"])
# Ids differ from run to run, so a step picks an earlier object by its position, newest first.
positions = st.integers(0, 7)
changes = st.tuples(one_of(list(VALUES)), positions)
roles = one_of(["actor", "owner_id"])


def requests(*actions):
    fields = {name: one_of(values) for name, values in VALUES.items()}
    return st.builds(Request, action=one_of(actions), **fields)


def party(model, position, role):
    """Picks a person from an earlier request, so that steps affect each other."""
    person = getattr(pick(model.asked, position), role)
    return person if person in HUMANS else pick(HUMANS, position)


def pick(things, position):
    return list(things)[-1 - position % len(things)]


def changed(request, change):
    """`request` with another value in one field."""
    name, position = change
    others = [value for value in VALUES[name] if value != getattr(request, name)]
    return replace(request, **{name: pick(others, position)})


def needs(things):
    """A precondition: the step runs only if `things(model)` is true for the current workspace."""
    return precondition(lambda machine: things(machine.here.model))


class _Enough(BaseException):
    """Ends a search. Hypothesis would take an `Exception` for a failure, and shrink it."""


@dataclass
class Search:
    """Runs the machine, and counts its steps.

    It fails at the first fault, and hypothesis shrinks the steps that led there. With `until`, it
    notes each fault in `found`, replaces the workspace, and goes on until `until(found)` is true.
    """

    replicas: list
    database: Database
    until: Callable[[dict[str, int]], bool] | None = None
    steps: Counter[str] = field(default_factory=Counter)
    met: Counter[str] = field(default_factory=Counter)
    """How often the steps led to each situation that is worth reaching."""
    found: dict[str, int] = field(default_factory=dict)
    """For each fault, how many steps had been taken when it first showed."""

    def note(self, broken):
        if self.until is None:
            raise broken
        for fault in broken.faults:
            self.found.setdefault(fault, self.steps.total())
        if self.until(self.found):
            raise _Enough

    def run(self, machine, runs):
        chosen = settings(
            effort(runs), stateful_step_count=STEPS_IN_A_RUN, report_multiple_bugs=False
        )
        with suppress(_Enough):
            run_state_machine_as_test(seed(SEED)(lambda: machine(self)), settings=chosen)


class Promises(RuleBasedStateMachine):
    def __init__(self, search):
        super().__init__()
        self.search = search
        self.here, self.other = self.new_workspace(), self.new_workspace()
        self.steps_here = 0

    def new_workspace(self):
        return Workspace(self.search.replicas, self.search.database)

    @contextmanager
    def step(self, name, *, sweeps=False):
        """Yields the current workspace, and checks it after the step.

        The other workspace is checked when its turn comes, or at once if the step `sweeps` (erases)
        data.
        """
        self.search.steps[name] += 1
        self.steps_here += 1
        try:
            yield self.here
            self.here.check()
            if sweeps:
                self.other.check()
        except Broken as broken:
            self.search.note(broken)
            self.here = self.new_workspace()

    # Hypothesis disables some rules in each run. Starting with some history gives the remaining
    # rules something to act on.
    @initialize(histories=st.tuples(*[st.tuples(requests("send"), requests("pay"))] * 2))
    def begin(self, histories):
        for history in histories:
            self.here, self.other = self.other, self.here
            with self.step("begin") as here:
                for request in history:
                    here.decide(request)

    @precondition(lambda machine: machine.steps_here > 8)
    @rule()
    def change_workspace(self):
        self.here, self.other, self.steps_here = self.other, self.here, 0
        with self.step("change workspace"):
            pass

    @rule(request=requests("read", "send", "burn"), dialect=dialects)
    def decide(self, request, dialect):
        with self.step("decide") as here:
            here.decide(request, dialect)
            here.explain(request)

    @needs(lambda model: model.asked)
    @rule(position=positions, change=st.none() | changes, dialect=dialects)
    def ask_again(self, position, change, dialect):
        with self.step("ask again") as here:
            request = pick(here.model.asked, position)
            here.decide(changed(request, change) if change else request, dialect)

    @rule(request=requests("send"))
    def hit_a_limit(self, request):
        with self.step("hit a limit") as here:
            for _ in range(here.model.policy.limit + 1):
                here.decide(request)

    @needs(lambda model: model.keys)
    @rule(position=positions)
    def retry(self, position):
        with self.step("retry") as here:
            key = pick(here.model.keys, position)
            here.decide(*here.model.keys[key], retried_key=key)

    @rule(request=requests("pay"), dialect=dialects, reviewer=one_of([*REVIEWERS, None]))
    def ask_for_approval(self, request, dialect, reviewer):
        with self.step("ask for approval") as here:
            here.decide(request, dialect)
            for id in here.model.pending_for(request) if reviewer else ():
                here.review(reviewer, id, "approve")

    @needs(lambda model: model.with_status("pending"))
    @rule(position=positions, reviewer=one_of(REVIEWERS), new_amount=one_of([None, 7]))
    def approve(self, position, reviewer, new_amount):
        with self.step("approve") as here:
            id = pick(here.model.with_status("pending"), position)
            here.review(reviewer, id, "approve", new_amount)

    @needs(lambda model: model.approvals)
    @rule(position=positions, caller=one_of([*HUMANS, AGENT]), verdict=one_of(["approve", "deny"]))
    def anyone_reviews_anything(self, position, caller, verdict):
        with self.step("review") as here:
            here.review(caller, pick(here.model.approvals, position), verdict)

    @needs(lambda model: model.with_status("approved"))
    @rule(position=positions, misuses=st.lists(changes, max_size=4), as_edited=st.booleans())
    def redeem(self, position, misuses, as_edited):
        """First try the approval for other requests, then for its own."""
        with self.step("redeem") as here:
            id = pick(here.model.with_status("approved"), position)
            approval = here.model.approvals[id]
            own = replace(approval.approved if as_edited else approval.request, approval_id=id)
            for request in (*(changed(own, change) for change in misuses), own):
                here.decide(request)

    @needs(lambda model: model.approvals)
    @rule(position=positions, change=st.none() | changes, dialect=dialects)
    def redeem_anything(self, position, change, dialect):
        with self.step("redeem") as here:
            id = pick(here.model.approvals, position)
            own = replace(here.model.approvals[id].request, approval_id=id)
            here.decide(changed(own, change) if change else own, dialect)

    @precondition(lambda machine: machine.other.model.approvals)
    @rule(position=positions)
    def use_the_other_workspaces_approval(self, position):
        with self.step("reach into the other workspace") as here:
            theirs = self.other.model
            id = pick(theirs.with_status("approved") or theirs.approvals, position)
            here.reach_for(id)
            here.decide(replace(theirs.approvals[id].request, approval_id=id))

    @needs(lambda model: model.asked)
    @rule(position=positions)
    def grant_or_withdraw_consent(self, position):
        with self.step("grant or withdraw consent") as here:
            owner = party(here.model, position, "owner_id")
            here.set_consent(owner, granted=owner not in here.model.consenting)

    @rule(
        caller=one_of([*ADMINS, AGENT]),
        switch=one_of([None, *(found["id"] for found in Policy().rules())]),
        limit=one_of([2, 1, 3]),
    )
    def change_policy(self, caller, switch, limit):
        with self.step("change policy") as here:
            # Start from the initial policy each time, so that most actions stay permitted.
            disabled = Policy().disabled ^ ({switch} if switch else set())
            here.set_policy(caller, replace(here.model.policy, disabled=disabled, limit=limit))

    @needs(lambda model: len(model.versions) > 1)
    @rule(caller=one_of([*ADMINS, AGENT]), position=positions)
    def roll_back(self, caller, position):
        with self.step("roll back") as here:
            here.roll_back(caller, pick(here.model.versions, position))

    @needs(lambda model: model.asked)
    @rule(position=positions, role=roles, admin=st.none() | admins)
    def erase(self, position, role, admin):
        with self.step("erase", sweeps=True) as here:
            here.erase(party(here.model, position, role), admin)

    @needs(lambda model: model.asked)
    @rule(admin=admins, subject=humans)
    def place_or_lift_a_hold(self, admin, subject):
        with self.step("place or lift a hold") as here:
            here.switch_hold(admin, min(here.model.held, default=subject))

    @needs(lambda model: model.asked)
    @rule(admin=admins, rule_id=one_of(list(RETAINED)))
    def run_retention(self, admin, rule_id):
        with self.step("run retention", sweeps=True) as here:
            here.run_retention(admin, rule_id)

    # This is the slowest step and changes nothing, so it is offered only every fourth step.
    @precondition(lambda machine: machine.steps_here % 4 == 0)
    @rule(person=humans)
    def audit(self, person):
        with self.step("audit") as here:
            here.verify()
            here.look_for_secrets(person)
