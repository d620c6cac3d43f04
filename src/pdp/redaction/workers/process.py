"""Starts one worker process and sends it jobs. A thread would not do: it would hold the GIL."""

import asyncio
import pickle
import struct
import sys
from asyncio.subprocess import PIPE, Process
from contextlib import suppress
from typing import Any

from pdp.base.errors import Problem, Unavailable
from pdp.redaction.workers.jobs import Job

LENGTH = struct.Struct("!Q")


class WorkerProcess:
    """Runs jobs one at a time in a subprocess, which starts on first use and after a crash.

    With `yielding`, the subprocess runs at a lower priority.
    """

    def __init__(self, *, yielding: bool) -> None:
        self._arguments = ["--yielding"] if yielding else []
        self._lock = asyncio.Lock()
        self._process: Process | None = None
        self._closed = False

    async def run(self, job: Job) -> Any:
        async with self._lock:
            # A worker that died while idle may not have been noticed yet, so it gets a second try.
            for last_try in (self._process is None, True):
                try:
                    answer = await self._exchange(job)
                    break
                except (OSError, RuntimeError, asyncio.IncompleteReadError):
                    await self._stop()
                    if last_try:
                        raise Unavailable("the redaction worker stopped; try again") from None
                except asyncio.CancelledError:
                    # Stop the worker, or the next caller would read this job's answer as its own.
                    await self._stop()
                    raise
        if isinstance(answer, Problem):
            raise answer
        return answer

    async def close(self) -> None:
        self._closed = True
        if self._process:
            with suppress(ProcessLookupError):
                self._process.kill()
        async with self._lock:
            await self._stop()

    async def _exchange(self, job: Job) -> Any:
        if self._process is None and not self._closed:
            # -P keeps the working folder off sys.path. In a new session, it gets no Ctrl-C.
            command = (sys.executable, "-P", "-m", "pdp.redaction.workers.main", *self._arguments)
            self._process = await asyncio.create_subprocess_exec(
                *command, stdin=PIPE, stdout=PIPE, limit=2**20, start_new_session=True
            )
        if self._process is None or self._closed:
            raise Unavailable("the service is stopping")
        requests, answers = self._process.stdin, self._process.stdout
        assert requests and answers
        request = pickle.dumps(job)
        requests.write(LENGTH.pack(len(request)))
        requests.write(request)
        await requests.drain()
        (length,) = LENGTH.unpack(await answers.readexactly(LENGTH.size))
        answer, problem = pickle.loads(await answers.readexactly(length))
        return problem[0](*problem[1]) if problem else answer

    async def _stop(self) -> None:
        process, self._process = self._process, None
        if process:
            with suppress(ProcessLookupError):
                process.kill()
            # Reads to the end, since a pipe with unread bytes would never close.
            assert process.stdin and process.stdout
            process.stdin.close()
            await process.stdout.read()
            await process.wait()
