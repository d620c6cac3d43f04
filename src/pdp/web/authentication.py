"""Identifies a request's caller, checks that it may use the route, and records any refusal."""

from urllib.parse import urlsplit

from starlette.types import Scope

from pdp.audit.log.events import EventType, event_by
from pdp.audit.log.recorder import Recorder
from pdp.auth.callers import Access, Caller, Role, held_roles
from pdp.auth.networks import is_loopback, is_within
from pdp.auth.tokens import Verifier
from pdp.base.errors import BadInput, Forbidden, Unauthenticated
from pdp.base.formats.documents import DEFAULT_WORKSPACE, check_name
from pdp.consent.devices import Devices
from pdp.settings import Settings

Headers = dict[bytes, bytes]

_ANONYMOUS_ADMIN = Caller("anonymous", "human", DEFAULT_WORKSPACE, held_roles([Role.ADMIN]))


def headers_of(scope: Scope) -> Headers:
    headers = dict(scope["headers"])
    # With two Authorization headers, a proxy may have checked one while we would use the other.
    if len(headers) != len(scope["headers"]) and (
        sum(name == b"authorization" for name, _ in scope["headers"]) > 1
    ):
        raise BadInput("the Authorization header is given twice")
    return headers


class Authenticator:
    """Authenticates callers for the API and the console, by token or by trusted network."""

    def __init__(self, settings: Settings, recorder: Recorder, devices: Devices) -> None:
        self._devices = devices
        self._settings = settings
        self._verifier = Verifier(settings)
        self._recorder = recorder

    async def admit(self, scope: Scope, headers: Headers, access: Access) -> Caller:
        """Returns the caller if it meets `access`, or raises `Unauthenticated` or `Forbidden`."""
        authorization = headers.get(b"authorization")
        caller = self._verifier.cached_caller(authorization) if authorization else None
        if caller is None:
            caller = await self._identify(scope, headers, access)
        if caller.is_revocable and not await self._devices.is_registered(
            caller.workspace, caller.id
        ):
            raise Unauthenticated("the token has been revoked")
        if b"x-request-id" in headers or b"x-agent-assisted-by" in headers:
            caller = caller._replace(
                request_id=name_from_header(headers, "X-Request-ID"),
                assisted_by=name_from_header(headers, "X-Agent-Assisted-By"),
            )
        if refusal := access.refusal(caller):
            await self.record_refusal(scope, caller, refusal)
            raise Forbidden(refusal)
        return caller

    async def record_refusal(self, scope: Scope, caller: Caller, cause: str) -> None:
        event = event_by(
            caller,
            EventType.ACCESS_DENIED,
            scope["method"],
            "route",
            resource_id=scope["path"][:500].replace("\0", "%00"),
            decision="deny",
            reason="forbidden",
            details={"cause": cause, "roles": caller.token_roles},
        )
        await self._recorder.record(caller.workspace, (event,))

    async def _identify(self, scope: Scope, headers: Headers, access: Access) -> Caller:
        is_auth_skipped = self._settings.auth_disabled and _is_local(headers)
        if authorization := headers.get(b"authorization"):
            try:
                return await self._verifier.verify(authorization)
            except Unauthenticated:
                if not is_auth_skipped:
                    raise
        if is_auth_skipped:
            return _ANONYMOUS_ADMIN
        # Use the socket's own address, because anyone can write a forwarding header. A request with
        # Origin comes from a browser and is not trusted: otherwise any page that is opened inside
        # the network could call us.
        address = scope["client"][0] if scope.get("client") else ""
        if (
            access.trusted_network
            and b"origin" not in headers
            and is_within(address, self._settings.trusted_networks)
        ):
            return Caller(f"network:{address}", "service", DEFAULT_WORKSPACE, by_network=True)
        raise Unauthenticated("send a token as `Authorization: Bearer <token>`; see `pdp token`")


def name_from_header(headers: Headers, header: str) -> str | None:
    """The header's value, validated as a name, or None if it is absent or empty."""
    value = headers.get(header.lower().encode())
    return check_name(value.decode(errors="backslashreplace"), (header,)) if value else None


def _is_local(headers: Headers) -> bool:
    """Whether Host is a loopback name, and Origin is absent or the same.

    This is false for a call that another site's page makes through the user's browser.
    """
    host = headers.get(b"host", b"").decode("latin-1")
    origin = headers.get(b"origin", b"").decode("latin-1")
    try:
        name = urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return False
    return is_loopback(name) and origin in ("", f"http://{host}")
