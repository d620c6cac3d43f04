"""A bash and a Python that stay alive for a whole page, and run one block at a time."""

import json
import os
import select
import signal
import subprocess
import sys
from contextlib import suppress
from itertools import count
from pathlib import Path
from shlex import quote
from typing import NamedTuple

import psutil

from tests.support.processes import is_gone
from tests.support.server import until

BLOCK_SECONDS = 60
_numbers = count()

# Like a reader's shell, this one carries on after an error. The trap notes each error but status
# 141, which means that a reader such as `head` had read enough.
_BASH_SETUP = r"""
set -o pipefail
note_failure() {
  [[ $1 == 141 ]] || echo "${3:+the pipe into }\`$2\` exited with $1" >>"$DOCS_SCRATCH/failures"
}
"""
_TRAP = """trap 'note_failure $? "$BASH_COMMAND" "${PIPESTATUS[1]}"' ERR; """

_PYTHON_LOOP = """
import json, os, sys, traceback, types
requests, replies = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
loop, page = sys.modules["__main__"], types.ModuleType("__main__")
sys.modules["__main__"] = page
for request in requests:
    script, output, folder, variables = json.loads(request)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(variables)
    with open(output, "w") as file, open(script) as source:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
        failure = ""
        try:
            exec(compile(source.read(), script, "exec"), vars(page))
        except BaseException:
            failure = traceback.format_exc()
    print(json.dumps(failure), file=replies, flush=True)
"""


class Result(NamedTuple):
    output: str
    failure: str
    http_errors: str = ""


class _Interpreter:
    def __init__(self, sandbox, *command):
        self._scratch = sandbox.scratch
        self._process = subprocess.Popen(
            command,
            cwd=sandbox.checkout,
            env=sandbox.variables,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        """Stops the interpreter and everything that it started."""
        started = [p for p in psutil.process_iter() if _session_of(p) == self._process.pid]
        try:
            self._signal(signal.SIGTERM)
            until(lambda: all(map(is_gone, started)), 30)
        finally:
            self._signal(signal.SIGKILL)
            self._process.communicate()

    def _signal(self, number):
        with suppress(ProcessLookupError):
            os.killpg(self._process.pid, number)

    def _files_for(self, code):
        script = self._scratch / f"block-{next(_numbers)}"
        script.write_text(code)
        output = script.with_suffix(".out")
        output.touch()
        return script, output

    def _ask(self, line):
        """The interpreter's one-line reply, or an empty string if it has ended or hangs."""
        print(line, file=self._process.stdin, flush=True)
        ready, _, _ = select.select([self._process.stdout], [], [], BLOCK_SECONDS)
        return self._process.stdout.readline() if ready else ""


class Shell(_Interpreter):
    def __init__(self, sandbox):
        super().__init__(sandbox, "bash", "--norc")
        self._ask(f"{_BASH_SETUP} echo")

    def run(self, code):
        script, output = self._files_for(f"{_TRAP}{code}\ntrap - ERR")
        status = self._ask(
            f"source {quote(str(script))} </dev/null &>{quote(str(output))}; echo $?"
        )
        failure = self._take("failures")
        if status != "0\n":
            failure = (
                "the block has a syntax error" if status else "the block ended the shell, or hangs"
            )
        return Result(read(output), failure, self._take("http-errors"))

    def start(self, code):
        """Runs a block in the background. Gives its output file, and a test that it still runs."""
        script, output = self._files_for(code)
        pid = self._ask(f"source {quote(str(script))} </dev/null &>{quote(str(output))} & echo $!")
        return output, lambda: psutil.pid_exists(int(pid))

    def folder(self):
        return Path(self._ask("pwd").rstrip("\n"))

    def exports(self):
        pairs = self.run("env -0").output.split("\0")[:-1]
        return dict(pair.split("=", 1) for pair in pairs)

    def _take(self, name):
        notes = self._scratch / name
        text = read(notes).strip() if notes.exists() else ""
        notes.unlink(missing_ok=True)
        return text


class Python(_Interpreter):
    def __init__(self, sandbox):
        super().__init__(sandbox, sys.executable, "-c", _PYTHON_LOOP)

    def run(self, code, shell):
        script, output = self._files_for(code)
        request = [str(script), str(output), str(shell.folder()), shell.exports()]
        reply = self._ask(json.dumps(request))
        failure = json.loads(reply) if reply else "the block ended Python, or hangs"
        return Result(read(output), failure)


def read(path):
    return path.read_text(errors="replace")


def _session_of(process):
    with suppress(OSError):
        return os.getsid(process.pid)
