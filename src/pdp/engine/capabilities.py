"""Works out the capability that a request needs, and whether a plugin's permissions cover it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from pdp.engine.model import Capability, Request


@dataclass(frozen=True, slots=True)
class Manifest:
    """The permissions that a plugin declares."""

    permissions: tuple[str, ...]
    requires: Mapping[str, str] = field(default_factory=dict)
    """The credential that a permission depends on."""


def capability_of(request: Request) -> Capability:
    """The capability that the request needs, such as `("data", "read", "document")`.

    It is kept in parts, so that a colon in an action or a type cannot pass for a separator.
    """
    kind, name = request.resource["type"], request.resource["id"]
    if kind == "tool" and request.action == "exec_tool":
        return ("tool", name)
    if kind == "network":
        return ("network", *name.lower().split(":", 1))
    return ("data", request.action, kind)


def covers(permissions: Iterable[str], capability: Capability) -> bool:
    return any(_matches(permission, capability) for permission in permissions)


def _matches(permission: str, capability: Capability) -> bool:
    is_network = capability[0] == "network"
    parts = (permission.lower() if is_network else permission).split(":", len(capability) - 1)
    if len(parts) < len(capability) and parts[-1] != "*":
        return False
    return all(
        part in ("*", needed) or (is_network and _is_subdomain(part, needed))
        for part, needed in zip(parts, capability, strict=False)
    )


def _is_subdomain(pattern: str, host: str) -> bool:
    # "other.example/x.allowed.example" ends like a subdomain but is not one.
    is_name = host.replace(".", "").replace("-", "").isalnum()
    return is_name and pattern.startswith("*.") and host.endswith(pattern[1:])
