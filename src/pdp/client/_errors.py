"""What the client raises when a call gets no usable answer."""

UNAVAILABLE = "pdp_unavailable"
REFUSED = "request_refused"


class CallFailed(Exception):
    """A call got no usable answer. The message includes the service's, if it sent one."""

    reason: str
    """A code for programs to test, such as `plan_too_large`."""

    def __init__(self, message: str, status: int | None = None, reason: str | None = None) -> None:
        super().__init__(message)
        self.status = status
        if reason:
            self.reason = reason


class Refused(CallFailed):
    """The service answered with a 4xx, or the request could not be written as JSON."""

    reason = REFUSED


class Unavailable(CallFailed):
    """No answer came, or a 5xx, or one that makes no sense. A write may still have been applied."""

    reason = UNAVAILABLE
