"""Escapes invisible characters and terminal control codes in what a command prints."""

import sys
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from functools import wraps
from typing import Any, TextIO, cast

import typer

from pdp.base.formats.invisible import visible_lines


class _EscapingStream:
    """Wraps a text stream. Exports are written to its `buffer`, and so are not escaped."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        # Let a lone carriage return through: the progress line ends with one.
        self._stream.write(text if text == "\r" else visible_lines(text))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def _escaped(command: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(command)
    def run(**options: Any) -> Any:
        out, errors = (cast(TextIO, _EscapingStream(stream)) for stream in (sys.stdout, sys.stderr))
        with redirect_stdout(out), redirect_stderr(errors):
            return command(**options)

    return run


def escape_output(group: typer.Typer) -> typer.Typer:
    """Escapes the output of each command in the group. Help is left alone, as it has colours."""
    for command in group.registered_commands:
        command.callback = command.callback and _escaped(command.callback)
    return group
