"""`pdp audit`: export, verify, and the signing keys."""

import io
import re
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import IO, Annotated, Any

import typer

from pdp.audit.proof.keys import KeyFile
from pdp.audit.tlog import archive
from pdp.audit.tlog.notes import Checkpoint, VerifierKey
from pdp.audit.tlog.offline import ExportCheck
from pdp.auth.callers import Role
from pdp.base.errors import BadInput, SetupError
from pdp.base.formats import text
from pdp.base.formats.documents import DEFAULT_WORKSPACE
from pdp.base.formats.strict_json import dump_text
from pdp.cli import remote
from pdp.cli.options import DataDir
from pdp.settings import load_settings

app = typer.Typer(help="Export and verify the audit log.", no_args_is_help=True)

_EVENT_START = re.compile(rb'\n(?:\{"id":)?"[0-9a-f]{8}-[0-9a-f-]{27}"')


@app.command()
def export(
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Default: standard output.")
    ] = None,
    format: Annotated[
        str | None, typer.Option(help="csv, json or ndjson. Default: by the output's name, or csv.")
    ] = None,
    since: Annotated[str | None, typer.Option("--from", help="A date or a time.")] = None,
    until: Annotated[str | None, typer.Option("--to", help="A date is included whole.")] = None,
    filter: Annotated[
        list[str] | None, typer.Option(help="COLUMN=VALUE, such as actor_id=user:1. Repeat it.")
    ] = None,
    proof: Annotated[bool, typer.Option("--proof", help="Add what `verify` needs.")] = False,
    redact: Annotated[bool, typer.Option("--redact", help="Mask personal data.")] = False,
    url: remote.Url = remote.DEFAULT_URL,
    token: remote.Token = None,
    workspace: str = DEFAULT_WORKSPACE,
    data_dir: DataDir = None,
) -> None:
    """Download events from a running service. A file appears only once it is whole."""
    if not format and output and output.suffix.lower() in (".csv", ".json", ".ndjson"):
        format = None if proof else output.suffix[1:]
    given = {"format": format, "from": since, "to": until, "proof": "true" if proof else None}
    parameters = [(name, value) for name, value in given.items() if value is not None]
    parameters += [("redact", "true")] if redact else []
    for pair in filter or ():
        name, equals, value = pair.partition("=")
        if not equals:
            raise BadInput("must be COLUMN=VALUE", ("--filter",))
        parameters.append((name, value))
    token = token or remote.local_token(Role.AUDITOR, workspace, data_dir)
    with (
        _open_output(output) as file,
        remote.call_service("GET", url, "/audit/export", token, params=parameters) as response,
    ):
        file.writelines(_with_progress(response.iter_bytes()))


@contextmanager
def _open_output(path: Path | None) -> Iterator[IO[bytes]]:
    """Opens standard output, or a temporary file that replaces `path` once it is complete."""
    if path is None:
        yield sys.stdout.buffer
        return
    # Write straight to a pipe or a device, which must not be replaced by a file.
    in_place = path.exists() and not path.is_file()
    draft = path if in_place else path.with_name(f"{path.name}.partial")
    try:
        with draft.open("wb") as file:
            yield file
        draft.replace(path)
    except OSError as error:
        raise SetupError(f"cannot write {path}: {error.strerror}") from None
    finally:
        if not in_place:
            draft.unlink(missing_ok=True)


def _with_progress(chunks: Iterable[bytes]) -> Iterator[bytes]:
    events = size = 0
    unfinished, shown_at = b"\n", time.monotonic()
    end, pause = ("\r", 0.2) if sys.stderr.isatty() else ("\n", 2)
    for chunk in chunks:
        yield chunk
        lines, _, rest = (unfinished + chunk).rpartition(b"\n")
        events, size = events + len(_EVENT_START.findall(lines)), size + len(chunk)
        unfinished = b"\n" + rest[:64]
        if time.monotonic() - shown_at > pause:
            print(f"{events:,} events, {size / 1e6:,.1f} MB", end=end, file=sys.stderr)
            shown_at = time.monotonic()
    print(f"Exported {events:,} events, {size / 1e6:,.1f} MB.", file=sys.stderr)


@app.command()
def verify(
    file: Annotated[
        Path | None, typer.Argument(help="An export with proofs. Without it, the service checks.")
    ] = None,
    key: Annotated[
        list[str] | None, typer.Option(help="A verifier key, or a file of them. Repeat it.")
    ] = None,
    checkpoint: Annotated[
        Path | None, typer.Option(help="An earlier checkpoint that the log must begin with.")
    ] = None,
    url: remote.Url = remote.DEFAULT_URL,
    token: remote.Token = None,
    workspace: str = DEFAULT_WORKSPACE,
    data_dir: DataDir = None,
) -> None:
    """Check an export offline, or have a running service check its log. Exits 1 on a problem."""
    saved_checkpoint = _read(checkpoint) if checkpoint else None
    if file is None:
        if key:
            raise BadInput("is for checking a file; the service uses its own keys", ("--key",))
        token = token or remote.local_token(Role.AUDITOR, workspace, data_dir)
        body = {"checkpoint": saved_checkpoint}
        with remote.call_service("POST", url, "/api/audit/verify", token, json=body) as response:
            response.read()
            result = response.json()
        checked = f"{result['size']:,} events"
    else:
        # The key must come from elsewhere: a forged export could name its forger's key.
        if not key:
            raise BadInput("is needed to check a file; `pdp audit keys` prints it", ("--key",))
        result, checked = _check_file(file, _keys(key), saved_checkpoint)
    _report(result, checked)


def _check_file(
    file: Path, keys: list[VerifierKey], saved_checkpoint: str | None
) -> tuple[dict[str, Any], str]:
    check = ExportCheck(
        keys, None if saved_checkpoint is None else Checkpoint.parse(saved_checkpoint)
    )
    with _lines(file) as lines:
        first = next(lines, "")
        if archive.is_archive(first):
            result = archive.check(first, lines, keys).summary()
            return result, f"{result['size']:,} archived records"
        result = check.run(chain([first], lines)).summary()
    checked = f"{check.events:,} of the log's {result['size']:,} events"
    checked += f", {check.erased:,} of them erased" if check.erased else ""
    checked += f", filtered by {dump_text(check.filter)}" if check.filter else ""
    return result, checked


def _report(result: dict[str, Any], checked: str) -> None:
    for problem in result["problems"]:
        subject = f" {problem['eventId']!a}".replace("'", "") if problem["eventId"] else ""
        print(f"{problem['kind']}{subject}: {problem['message']}")
    if not result["ok"]:
        print(f"FAILED: {result['problemCount']:,} problem(s) in {checked}.")
        raise typer.Exit(1)
    print(f"OK: verified {checked}.")


@contextmanager
def _lines(path: Path) -> Iterator[Iterator[str]]:
    try:
        with path.open("rb") as raw:
            yield io.TextIOWrapper(raw, text.encoding_of(raw.peek(4)), errors="replace")
    except OSError as error:
        raise SetupError(f"cannot read {path}: {error.strerror}") from None


def _read(path: Path) -> str:
    with _lines(path) as lines:
        return "".join(lines)


def _keys(given: Iterable[str]) -> list[VerifierKey]:
    """Parses verifier keys. Each value is either a key (`name+hash+key`) or a file of keys."""

    def key_lines(value: str) -> list[str]:
        return [value] if value.count("+") >= 2 else _read(Path(value)).split()

    return [VerifierKey.parse(line) for value in given for line in key_lines(value)]


@app.command()
def keys(workspace: str = DEFAULT_WORKSPACE, data_dir: DataDir = None) -> None:
    """Print a workspace's public keys, the current one first."""
    key_file = KeyFile(load_settings(data_dir=data_dir), create=False)
    print(*key_file.keys().verifiers(workspace), sep="\n")


@app.command()
def rotate_key(
    trust: Annotated[
        list[str] | None, typer.Option(help="The verifier key of a key of yours that was lost.")
    ] = None,
    data_dir: DataDir = None,
) -> None:
    """Sign with a new key from now on. What the old ones signed stays good."""
    key_file = KeyFile(load_settings(data_dir=data_dir), create=bool(trust))
    key_file.rotate([key.public for key in _keys(trust or ())])
    print(f"Wrote a new key to {key_file.path}. `pdp audit keys` prints it.")
