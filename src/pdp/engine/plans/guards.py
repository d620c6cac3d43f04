"""The resources that the engine's guards let through, as a formula.

The guards are not written a second time here. They tell apart only a few values of the attributes
that they read, so each is run on a sample of every kind.
"""

from collections.abc import Callable
from typing import Any

from pdp.engine.guards import privacy_mode, sensitivity
from pdp.engine.plans.formulas import Formula, all_of, any_of, holds, one_of
from pdp.engine.plans.operands import value_as_logic

ATTRIBUTES = ("sensitivity", *privacy_mode.PLAINTEXT)
"""The resource's attributes that a guard reads."""

Passes = Callable[[dict[str, Any]], bool]
"""Whether the guards ask nothing more of a resource with these attributes."""

_NEEDS_NO_PLAINTEXT = {privacy_mode.PLAINTEXT[0]: False}
_PUBLIC = {"sensitivity": sensitivity.NAMES[0]}


def let_through(passes: Passes) -> Formula:
    labels = _labels(lambda label: passes({"sensitivity": label} | _NEEDS_NO_PLAINTEXT))
    if labels is False:
        return False
    first, second = (_falsy(passes, key) for key in privacy_mode.PLAINTEXT)
    if first is True and second is True:
        return labels
    # The first spelling wins if it is there, even as a null.
    has = {"cel.has": [{"var": "resource.attributes"}, privacy_mode.PLAINTEXT[0]]}
    ways = all_of((holds(has), first)), all_of((holds({"!": [has]}), second))
    return all_of((labels, any_of(ways)))


def _labels(passes: Callable[[Any], bool]) -> Formula:
    if passes("an unknown label"):
        return True
    label, names = _attribute("sensitivity"), [*filter(passes, sensitivity.NAMES)]
    is_named = bool(names) and holds({"in": [{"lower": [label]}, names]})
    return any_of((passes(None) and one_of(label, [None]), is_named))


def _falsy(passes: Passes, key: str) -> Formula:
    if passes({key: True} | _PUBLIC):
        return True
    path = _attribute(key)
    samples: tuple[Any, ...] = (None, False, "", 0, [], {})
    return any_of(
        one_of(path, [value]) if n < 3 else holds({"cel.==": [path, value_as_logic(value)]})
        for n, value in enumerate(samples)
        if passes({key: value} | _PUBLIC)
    )


def _attribute(name: str) -> Any:
    return {"var": f"resource.attributes.{name}"}
