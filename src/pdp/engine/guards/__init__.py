"""The guards that run before the rules. They need only the policy, so they are part of the engine.

A guard never grants, and no rule can override one. Guards that need the database run after the
rules, and are in `pdp.decisions.guards`.
"""

from collections.abc import Callable
from typing import Any

from pdp.engine.guards import actor_scope, privacy_mode, sensitivity
from pdp.engine.model import ConsentNeed, Request
from pdp.engine.policy import Policy

Check = Callable[[Policy, Request, dict[str, Any]], tuple[ConsentNeed, ...]]
"""A guard. The dict is the data that conditions read.

It raises `Refused`, or returns the consents that a permit would need.
"""

GUARDS: dict[str, Check] = {
    "sensitivity": sensitivity.check,
    "privacy_mode": privacy_mode.check,
    "actor_scope": actor_scope.check,
}
"""The guards in the order in which they run, under the names that an explanation shows."""
