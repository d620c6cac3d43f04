"""Which detectors run, and the worker processes that run them."""

import asyncio
import subprocess
import sys

import psutil
import pytest

from pdp.base.errors import BadInput, Unavailable
from pdp.redaction.workers import DETECTORS, Pattern, Redactor, ScanOptions
from tests.support.server import until

LINE = "Write to ann@example.com today. "


def using(work):
    async def run():
        redactor = Redactor(None)
        try:
            return await work(redactor)
        finally:
            await redactor.close()

    return asyncio.run(run())


def workers():
    def is_worker(process):
        try:
            return "pdp.redaction.workers.main" in process.cmdline()
        except psutil.Error:
            return False

    return list(filter(is_worker, psutil.Process().children()))


async def frozen_long_job(redactor):
    """A long job whose worker is suspended, so that it cannot end by itself."""
    others = workers()
    job = asyncio.create_task(redactor.redact(LINE * 100_000, ScanOptions()))
    (worker,) = await asyncio.to_thread(until, lambda: [w for w in workers() if w not in others])
    worker.suspend()
    return job, worker


@pytest.mark.parametrize("name", ["nonsense", "person", "location"])
def test_a_detector_that_cannot_run_is_an_error(name):
    with pytest.raises(BadInput) as caught:
        using(lambda redactor: redactor.scan("x", ScanOptions(("email", name))))
    assert caught.value.location == ("detectors", 1)


def test_without_the_model_people_are_found_only_by_name():
    redactor = Redactor(None)
    assert redactor.detectors_of(ScanOptions()) == DETECTORS[:-2]
    assert redactor.detectors_of(ScanOptions(())) == ()
    assert redactor.detectors_of(ScanOptions(("person",), names=("Ann",))) == ("person",)


def test_a_worker_gives_the_same_answers_and_errors():
    async def work(redactor):
        others = workers()
        assert (
            await redactor.redact(LINE, ScanOptions())
        ).data == "Write to [EMAIL_REDACTED] today. "
        assert workers() == others
        result = await redactor.redact([LINE * 200], ScanOptions(), "placeholder")
        assert result.data == ["Write to [EMAIL_1] today. " * 200]
        assert await redactor.rehydrate(result.data, result.placeholders) == [LINE * 200]
        assert (await redactor.scan(LINE * 200, ScanOptions()))[-1].start == len(LINE) * 199 + 9
        assert await redactor.sanitise(LINE * 200, ScanOptions(), 3) == "Write to [EMAIL_REDACTED]"
        with pytest.raises(BadInput, match="RE2"):
            await redactor.scan(LINE * 200, ScanOptions(patterns=(Pattern("p", "(", ""),)))
        (worker,) = (worker for worker in workers() if worker not in others)
        return worker

    assert not using(work).is_running()


def test_short_jobs_pass_a_long_one_and_a_dead_worker_is_an_error_and_replaced():
    async def work(redactor):
        job, worker = await frozen_long_job(redactor)
        assert len(await redactor.scan(LINE * 200, ScanOptions())) == 200
        worker.kill()
        with pytest.raises(Unavailable):
            await job
        assert len(await redactor.scan(LINE * 8000, ScanOptions(("email",)))) == 8000

    using(work)


def test_a_cancelled_job_leaves_nothing_for_the_next_caller():
    async def work(redactor):
        job, _ = await frozen_long_job(redactor)
        job.cancel()
        assert (await redactor.redact("x " * 200_000, ScanOptions(()))).data == "x " * 200_000

    using(work)


def test_importing_is_cheap_and_a_worker_ends_with_a_killed_parent():
    code = """
import asyncio, sys
from pdp.redaction.workers import Redactor, ScanOptions
async def main():
    redactor = Redactor("some/model")
    await redactor.scan("x" * 5000, ScanOptions(()))
    print(sys.modules.keys() & {"torch", "transformers", "phonenumbers", "stdnum"}, flush=True)
    input()
asyncio.run(main())
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], text=True, **pipes) as parent:
        assert parent.stdout.readline() == "set()\n"
        (worker,) = psutil.Process(parent.pid).children()
        parent.kill()

    def ended():
        try:
            return worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    until(ended)
