"""The context that a console page's handler gets for each request."""

import asyncio
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from urllib.parse import quote, unquote, urlsplit

from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response

from pdp.auth import callers
from pdp.auth.callers import Access, Caller
from pdp.base.errors import BadInput, Forbidden, Problem
from pdp.base.formats.documents import check_name
from pdp.db.paging import Paging
from pdp.web.api.common.dependencies import as_uuid
from pdp.web.console import cookies, rendering
from pdp.web.console.forms import Form
from pdp.web.services import Services

NOBODY = Caller("", "unknown", "")


class Section(NamedTuple):
    name: str
    path: str
    access: Access


_SECTIONS = (
    Section("Overview", "", callers.OVERSEE),
    Section("Approvals", "/approvals", callers.REVIEW),
    Section("Rules", "/rules", callers.READ_POLICY),
    Section("Playground", "/playground", callers.READ_POLICY),
    Section("Redaction", "/redaction", callers.READ_POLICY),
    Section("Audit", "/audit", callers.READ_AUDIT),
    Section("My privacy", "/privacy", callers.AS_HUMAN),
)


@dataclass
class PageContext:
    """One request to the console, with its caller, its form and the ways to answer it.

    Templates see it as `ctx`, so search them too before you rename a member.
    """

    request: Request
    services: Services
    proof: cookies.CsrfToken
    caller: Caller = NOBODY
    form: Form = field(default_factory=Form)
    problem: Problem | None = None
    is_form_shown: bool = False
    """Whether the page has put what was typed back into its form."""

    def may(self, access: Access) -> bool:
        return self.caller is not NOBODY and access.refusal(self.caller) is None

    def require(self, access: Access) -> None:
        if refusal := access.refusal(self.caller):
            raise Forbidden(refusal)

    @property
    def sections(self) -> list[Section]:
        return [section for section in _SECTIONS if self.may(section.access)]

    def parameter(self, name: str) -> str | None:
        value = self.request.query_params.get(name)
        return check_name(value, (name,)) if value else None

    def number(self, name: str, default: int = 0) -> int:
        value = self.parameter(name) or str(default)
        if not (value.isascii() and value.isdigit() and len(value) < 10):
            raise BadInput("must be a whole number", (name,))
        return int(value)

    def paging(self, limit: int) -> Paging:
        """The page that the query asks for: by cursor, or by offset in an older bookmark."""
        offset = self.number("offset") if self.parameter("offset") else None
        return Paging(limit, self.request.query_params.get("cursor"), offset)

    @property
    def id(self) -> str:
        """The `id` query parameter. In a path, a slash or a dot in an id would change the URL."""
        return check_name(self.parameter("id"), ("id",))

    @property
    def uuid(self) -> str:
        return as_uuid(self.id)

    @property
    def author(self) -> Caller:
        """The caller, with the reason that they gave for a change."""
        why = self.form.text("why")
        return self.caller._replace(
            change_note={"reason": check_name(why, ("why",))} if why else {}
        )

    def address(self, path: str, **changes: Any) -> str:
        """`path` with this request's parameters, apart from `changes`."""
        kept = [pair for pair in self.request.query_params.multi_items() if pair[0] not in changes]
        return rendering.url(path, *kept, **changes)

    def form_at(self, action: str, key: str = "") -> Form:
        """The submitted form if this request posted it to `action`, or else an empty form.

        `key` tells apart several forms on one page that post to the same path.
        """
        is_own = self.request.url.path == urlsplit(action).path and self.form["_key"] == key
        self.is_form_shown |= is_own
        return self.form if is_own else Form()

    async def page(self, template: str, /, **variables: Any) -> Response:
        notice = unquote(self.request.cookies.get(cookies.NOTICE, ""))
        # Render in a thread, because decisions share this event loop.
        html = await asyncio.to_thread(
            rendering.render, template, ctx=self, notice=notice, **variables
        )
        response = HTMLResponse(html, self.problem.status if self.problem else 200)
        if notice:
            cookies.put(response, self.request, cookies.NOTICE, None)
        if self.proof.new_visitor:
            cookies.put(response, self.request, cookies.VISITOR, self.proof.new_visitor)
        return response

    def redirect(self, address: str, notice: str | None = None) -> Response:
        """Redirects to `address`. A cookie carries `notice` to the next page, to show once."""
        response = RedirectResponse(address, 303)
        if notice:
            cookies.put(response, self.request, cookies.NOTICE, quote(notice[:300], safe=""))
        return response
