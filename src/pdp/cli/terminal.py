"""Keeps names from hiding characters, or sending control codes, in what a command prints."""

import sys
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from functools import wraps
from typing import Any, TextIO, cast

import typer

from pdp.base.formats.invisible import visible_lines


class _Escaping:
    """A text stream. An export is written to its `buffer`, and so stays as it is."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        # A carriage return by itself ends a line of progress.
        self._stream.write(text if text == "\r" else visible_lines(text))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def _escaped(command: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(command)
    def run(**options: Any) -> Any:
        out, errors = (cast(TextIO, _Escaping(stream)) for stream in (sys.stdout, sys.stderr))
        with redirect_stdout(out), redirect_stderr(errors):
            return command(**options)

    return run


def escaping(group: typer.Typer) -> typer.Typer:
    """Applies to each of the group's commands, but not to their help, which has colours."""
    for command in group.registered_commands:
        command.callback = command.callback and _escaped(command.callback)
    return group
