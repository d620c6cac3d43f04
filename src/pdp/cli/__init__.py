"""The `pdp` command. Subcommands import what they need, so that the small ones start quickly."""

import gc
import sys
from pathlib import Path
from typing import Annotated

import typer

from pdp.auth.callers import Role
from pdp.base.errors import BadInput, Problem, SetupError
from pdp.base.formats.documents import DEFAULT_WORKSPACE, check_name, check_workspace, unknown_key
from pdp.base.formats.invisible import visible, visible_lines
from pdp.base.formats.times import parse_duration
from pdp.cli import audit, policy
from pdp.cli.init import init
from pdp.cli.options import DataDir
from pdp.cli.terminal import escape_output
from pdp.settings import load_settings

app = typer.Typer(
    help="A policy decision point that commits every decision before it answers.",
    no_args_is_help=True,
    add_completion=False,
    # Typer's tracebacks show local variables, which can hold secrets.
    pretty_exceptions_enable=False,
)

app.add_typer(escape_output(audit.app), name="audit")
app.add_typer(escape_output(policy.app), name="policy")
app.command()(init)


@app.command()
def serve(
    host: Annotated[str, typer.Option(envvar="PDP_HOST")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535)] = 7012,
    workers: Annotated[int, typer.Option(min=1, envvar="PDP_WORKERS")] = 1,
    config: Annotated[
        Path | None,
        typer.Option(
            envvar="PDP_CONFIG", help="Policy file. Default: ./config.yaml, if it exists."
        ),
    ] = None,
    data_dir: DataDir = None,
    dev: Annotated[
        bool,
        typer.Option(
            "--dev", help="Load the example config, trust loopback, and print an admin token."
        ),
    ] = False,
    migrate: Annotated[
        bool | None, typer.Option(help="Migrate the database first. Default: yes.")
    ] = None,
) -> None:
    """Run the service."""
    from pdp.cli.serve import run

    run(load_settings(data_dir=data_dir, migrate=migrate), host, port, workers, config, dev=dev)


@app.command()
def token(
    sub: Annotated[str, typer.Option(help="Whose token it is, such as user:1.")],
    role: Annotated[
        list[str] | None, typer.Option(help=f"Repeat it for several. Ours: {', '.join(Role)}.")
    ] = None,
    type: Annotated[str, typer.Option(help="human, service, agent, plugin or device.")] = "human",
    workspace: str = DEFAULT_WORKSPACE,
    ttl: Annotated[str, typer.Option(help="How long it lasts, such as 15m, 1h or 30d.")] = "1h",
    data_dir: DataDir = None,
) -> None:
    """Print a token, signed with AUTH_SECRET or the data folder's secret."""
    from pdp.auth.tokens import issue

    roles = [check_name(n.strip(), ("--role",)) for names in role or () for n in names.split(",")]
    for name in roles:
        # Any role is allowed, since conditions can read it. So warn only of a likely typo.
        hint = unknown_key(name, list(Role), "role")
        if name.lower() not in list(Role) and "did you mean" in hint:
            print(f"pdp: warning: {visible(name)}: {hint}", file=sys.stderr)
    print(
        issue(
            load_settings(data_dir=data_dir),
            check_name(sub, ("--sub",)),
            roles,
            check_name(type, ("--type",)),
            check_workspace(workspace, ("--workspace",)),
            parse_duration(ttl, ("--ttl",)),
        )
    )


@app.command()
def migrate(data_dir: DataDir = None) -> None:
    """Bring the database up to this release, and apply its grants again."""
    import asyncio

    from pdp.cli.database import open_database_addresses
    from pdp.db.migrate import migrate

    with open_database_addresses(load_settings(data_dir=data_dir), attach=True) as (serving, owner):
        print(asyncio.run(migrate(serving, owner)))


def main() -> None:
    # Importing makes many objects and little garbage, so collecting often only slows the start.
    gc.set_threshold(20_000)
    try:
        app()
    except (SetupError, Problem) as error:
        print(visible_lines(f"pdp: {error}"), file=sys.stderr)
        sys.exit(2 if isinstance(error, BadInput) else 1)
