"""Ask a pdp service from Python. It needs only httpx, and loads none of the server."""

from pdp.client._clients import AsyncClient, Client
from pdp.client._errors import CallFailed, Refused, Unavailable
from pdp.client._model import Decision, Denied, Plan, question, tool_call
from pdp.client._relationships import relationship
from pdp.client._tools import guard_tool

__all__ = [
    "AsyncClient",
    "CallFailed",
    "Client",
    "Decision",
    "Denied",
    "Plan",
    "Refused",
    "Unavailable",
    "guard_tool",
    "question",
    "relationship",
    "tool_call",
]
