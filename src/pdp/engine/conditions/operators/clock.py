"""`local_hour` and `local_weekday`: a Unix time in a time zone, with daylight saving."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, tzinfo
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pdp.engine.conditions.state import EvaluationError, EvaluationState
from pdp.engine.conditions.values import is_number

_LOOK_UP_STEPS = 50
_FAILED_LOOK_UP_STEPS = 5000  # It searches the file system.
# `ZoneInfo` imports a module for each part of a name, so a long one would overflow the stack.
_is_plausible = re.compile(r"[^/]{1,40}(?:/[^/]{1,40}){0,3}").fullmatch


def zone(name: Any) -> ZoneInfo:
    with suppress(ZoneInfoNotFoundError, ValueError, TypeError, OSError):
        if _is_plausible(name):
            return ZoneInfo(name)
    raise EvaluationError("a time zone must be a name such as Europe/Kyiv, in that letter case")


def find_zone(state: EvaluationState, name: Any, read: Callable[[Any], tzinfo] = zone) -> tzinfo:
    state.spend(_LOOK_UP_STEPS)
    try:
        return read(name)
    except EvaluationError:
        state.spend(_FAILED_LOOK_UP_STEPS)
        raise


def _local(state: EvaluationState, unix: Any, name: Any) -> datetime:
    if not is_number(unix) or not 0 <= unix < 2**37 or type(name) is not str:
        raise EvaluationError("a local time needs seconds since 1970, and a time zone")
    return datetime.fromtimestamp(unix, find_zone(state, name))


def local_hour(state: EvaluationState, unix: Any, name: Any) -> int:
    return _local(state, unix, name).hour


def local_weekday(state: EvaluationState, unix: Any, name: Any) -> int:
    return _local(state, unix, name).isoweekday()
