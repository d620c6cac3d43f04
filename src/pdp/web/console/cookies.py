"""The console's cookies, and its defences against cross-site request forgery (CSRF)."""

import hmac
import secrets
from urllib.parse import urlsplit

from starlette.requests import Request
from starlette.responses import Response

from pdp.auth.tokens import signing_secret
from pdp.base.errors import Forbidden
from pdp.settings import Settings

ROOT = "/console"
SESSION = "pdp_session"
NOTICE = "pdp_notice"
# Before sign-in there is no session, so the CSRF token is bound to this random cookie.
VISITOR = "pdp_visitor"
# Browsers silently drop a cookie of more than 4,096 bytes, name included.
MAX_TOKEN_LENGTH = 4000


def put(response: Response, request: Request, name: str, value: str | None) -> None:
    """Sets a cookie, or removes it if `value` is None.

    SameSite=Lax lets a link in an email open a page. That is safe because no GET changes anything.
    """
    public = urlsplit(request.app.state.services.settings.public_url or "")
    is_secure = request.headers.get("x-forwarded-proto") == "https" or (
        public.scheme == "https" and public.netloc == request.headers.get("host")
    )
    response.set_cookie(
        name,
        value or "",
        max_age=None if value else 0,
        path=ROOT,
        secure=is_secure,
        httponly=True,
        samesite="lax",
    )


class CsrfToken:
    """Proves that a form came from one of our pages. Each form sends it as `_proof`.

    It is an HMAC of the session, so a neighbouring site gains nothing by planting a cookie.
    """

    def __init__(self, request: Request, settings: Settings) -> None:
        seed = request.cookies.get(SESSION) or request.cookies.get(VISITOR)
        self.new_visitor = None if seed else secrets.token_urlsafe(24)
        message = f"console form\n{seed or self.new_visitor}".encode()
        self.value = hmac.new(signing_secret(settings).encode(), message, "sha256").hexdigest()

    def check(self, sent: str) -> None:
        if not hmac.compare_digest(sent.encode(), self.value.encode()):
            raise Forbidden("this form is from another sign-in or another site; open it again")


def is_from_another_site(request: Request) -> bool:
    return request.headers.get("sec-fetch-site", "none") not in ("same-origin", "none")
