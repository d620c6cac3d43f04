"""Ask a pdp service from Python. It needs only httpx, and loads none of the server."""

from pdp.client._clients import AsyncClient, Client
from pdp.client._model import Decision, Denied, question, tool_call
from pdp.client._tools import guard_tool

__all__ = ["AsyncClient", "Client", "Decision", "Denied", "guard_tool", "question", "tool_call"]
