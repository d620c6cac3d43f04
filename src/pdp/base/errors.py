"""The errors that reach a caller or an operator. Their messages never repeat a sent value."""

from typing import Any, ClassVar

Location = tuple[str | int, ...]


class SetupError(Exception):
    """The operator must change a setting, a file or the machine before we can go on."""


class Problem(Exception):
    """An error that is answered over HTTP. `members` are added to its problem details."""

    status: ClassVar[int]

    def __init__(self, message: str, **members: Any) -> None:
        super().__init__(message)
        self.message = message
        self.members = members


class BadInput(Problem):
    """Invalid input. `location` is the path to the faulty field, or empty for the whole input."""

    status = 400

    def __init__(self, cause: str, location: Location = ()) -> None:
        self.cause = cause
        self.location = location
        if location:
            field = _dotted(location)
            super().__init__(f"{field}: {cause}", field=field)
        else:
            super().__init__(cause)


class Unauthenticated(Problem):
    status = 401


class Forbidden(Problem):
    status = 403


class NotFound(Problem):
    status = 404


class MethodNotAllowed(Problem):
    status = 405


class Conflict(Problem):
    status = 409


class PreconditionFailed(Problem):
    status = 412


class TooLarge(Problem):
    status = 413


class Violation(Problem):
    """The call breaks policy. The member `violations` lists how."""

    status = 422

    @classmethod
    def of(cls, reason: str, message: str, rule_id: str | None = None) -> "Violation":
        """A problem with one violation, which may be the fault of a rule."""
        violation = {"rule": reason, "message": message, **({"ruleId": rule_id} if rule_id else {})}
        return cls(message, reason=reason, violations=[violation])


class Unavailable(Problem):
    status = 503


def _dotted(location: Location) -> str:
    parts = (f"[{part}]" if isinstance(part, int) else f".{_short(part)}" for part in location)
    return "".join(parts).removeprefix(".")


def _short(key: str) -> str:
    """Escapes and truncates a key for a one-line message, because the sender chooses its keys."""
    return (key if key.isprintable() else ascii(key)[1:-1])[:60]
