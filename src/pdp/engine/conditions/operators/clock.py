"""`local_hour` and `local_weekday`: a Unix time in a time zone, with daylight saving."""

from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pdp.engine.conditions.state import EvaluationError, EvaluationState
from pdp.engine.conditions.values import is_number

_LOOK_UP_STEPS = 50


def zone(name: Any) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, TypeError, OSError):
        raise EvaluationError("a time zone must be a name such as Europe/Kyiv") from None


def _local(state: EvaluationState, unix: Any, name: Any) -> datetime:
    state.spend(_LOOK_UP_STEPS)
    if not is_number(unix) or not 0 <= unix < 2**37 or type(name) is not str:
        raise EvaluationError("a local time needs seconds since 1970, and a time zone")
    return datetime.fromtimestamp(unix, zone(name))


def local_hour(state: EvaluationState, unix: Any, name: Any) -> int:
    return _local(state, unix, name).hour


def local_weekday(state: EvaluationState, unix: Any, name: Any) -> int:
    return _local(state, unix, name).isoweekday()
