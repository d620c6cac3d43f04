"""Runs a page's blocks in order, and raises PageError at the first that goes wrong."""

import re
from contextlib import ExitStack, suppress
from textwrap import indent

import yaml

from tests.docs import outputs
from tests.docs.interpreters import BLOCK_SECONDS, Python, Result, Shell, read
from tests.docs.pages import PageError
from tests.docs.sandbox import sandbox_for
from tests.support.needs import program
from tests.support.server import until

LANGUAGES = ("sh", "python", "json", "yaml", "text")
_COMMENT = re.compile(r"(not run|test): \S.*|fails|keeps running|new terminal")
_PROGRAM = re.compile(r"\b(curl|jq|make|openssl|psql|pg_dump|pg_restore|createdb) ")


def check_examples(page, fixture):
    for block in page.blocks:
        if problem := _problem_in_writing(block):
            raise PageError(page, block.line, problem)
    if not any(block.runs for block in page.blocks):
        return
    commands = "".join(b.text for b in page.blocks if b.runs and b.language == "sh")
    for name in set(_PROGRAM.findall(commands)):
        program(name)
    with sandbox_for(page, fixture) as sandbox, ExitStack() as stack:
        reader = _Reader(page, sandbox, stack)
        for block in page.blocks:
            reader.follow(block)


def _problem_in_writing(block):
    if unknown := [comment for comment in block.comments if not _COMMENT.fullmatch(comment)]:
        return f"unknown comment `{unknown[0]}`"
    if block.skipped or block.title:
        return None
    if block.language not in LANGUAGES:
        return f"unknown language `{block.language}`; use one of {', '.join(LANGUAGES)}"
    data = block.output or block
    try:
        if data.language == "json":
            outputs.parse_shown_json(data.text)
        elif data.language == "yaml":
            list(yaml.safe_load_all(data.text))
    except (ValueError, yaml.YAMLError) as error:
        return f"the {data.language} at line {data.line} does not parse: {error}"
    return None


class _Reader:
    """Does what a reader of the page would do."""

    def __init__(self, page, sandbox, stack):
        self._page, self._sandbox, self._stack = page, sandbox, stack
        self._shell = stack.enter_context(Shell(sandbox))
        self._python = None

    def follow(self, block):
        if block.skipped:
            return
        text = self._sandbox.with_real_ports(block.text)
        if "new terminal" in block.comments:
            self._shell = self._stack.enter_context(Shell(self._sandbox))
        if block.title:
            file = self._shell.folder() / block.title
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(text)
        elif block.language == "python":
            self._python = self._python or self._stack.enter_context(Python(self._sandbox))
            self._check(block, self._python.run(text, self._shell))
        elif "keeps running" in block.comments:
            self._check(block, self._start(block, text))
        elif block.language == "sh":
            self._check(block, self._shell.run(text))

    def _start(self, block, text):
        before = self._sandbox.listening()
        output, is_running = self._shell.start(text)
        with suppress(AssertionError):
            until(lambda: self._sandbox.listening() - before or not is_running(), BLOCK_SECONDS)
        if not self._sandbox.listening() - before:
            return Result(read(output), "the block did not start to listen on a port")
        # A server may print its greeting a moment after it starts to listen.
        with suppress(AssertionError):
            until(lambda: not self._difference(block, read(output)), 10)
        return Result(read(output), "")

    def _difference(self, block, printed):
        if not block.output:
            return None
        shown = self._sandbox.with_real_ports(block.output.text)
        return outputs.difference(block.output.language, shown, printed)

    def _check(self, block, result):
        if "fails" in block.comments:
            problem = None if result.failure else "no command failed, though the page says `fails`"
        else:
            problem = result.failure
        if result.http_errors and not block.output:
            problem = problem or f"curl got {result.http_errors}"
        if problem := problem or self._difference(block, result.output):
            parts = {"The block": block.text, "It printed": result.output[-4000:]}
            if block.output:
                parts["The page shows"] = block.output.text
            details = (f"{name}:\n{indent(text.rstrip(), '    ')}" for name, text in parts.items())
            raise PageError(self._page, block.line, "\n".join((problem, *details)))
