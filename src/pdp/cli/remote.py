"""Calling a running service from the command line."""

import getpass
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pdp.auth.callers import Role
from pdp.base.errors import SetupError
from pdp.settings import load_settings

if TYPE_CHECKING:
    import httpx

DEFAULT_URL = "http://127.0.0.1:7012"

Url = Annotated[str, typer.Option(envvar="PDP_URL", help="The service's address.")]
Token = Annotated[
    str | None,
    typer.Option(envvar="PDP_TOKEN", help="Default: one made with this machine's secret."),
]


def local_token(role: Role, workspace: str, data_dir: Path | None) -> str:
    """A five-minute token for the current user, signed with this machine's secret."""
    from pdp.auth import tokens

    settings, subject = load_settings(data_dir=data_dir), f"cli:{getpass.getuser()}"
    return tokens.issue(settings, subject, [role], "human", workspace, timedelta(minutes=5))


@contextmanager
def call_service(
    method: str, url: str, path: str, token: str, **options: Any
) -> Iterator["httpx.Response"]:
    """Yields a successful response as a stream. Any failure, even mid-stream, is a `SetupError`."""
    import httpx

    headers = {"Authorization": f"Bearer {token.strip()}"}
    timeout = httpx.Timeout(None, connect=10)
    try:
        with httpx.stream(
            method, url.rstrip("/") + path, headers=headers, timeout=timeout, **options
        ) as response:
            if not response.is_success:
                response.read()
                is_ours = "problem+json" in response.headers.get("content-type", "")
                cause = response.json()["error"] if is_ours else response.reason_phrase
                raise SetupError(f"{url} answered {response.status_code}: {cause}")
            yield response
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise SetupError(f"the call to {url} failed: {error}") from None
