"""Which detectors run, and the worker processes that run them."""

import asyncio
import subprocess
import sys

import psutil
import pytest

from pdp.base.errors import BadInput, Unavailable
from pdp.redaction.workers import DETECTORS, Pattern, Scrubber, Wanted
from tests.support.server import until

LINE = "Write to ann@example.com today. "


def using(work):
    async def run():
        scrubber = Scrubber(None)
        try:
            return await work(scrubber)
        finally:
            await scrubber.close()

    return asyncio.run(run())


def workers():
    def is_worker(process):
        try:
            return "pdp.redaction.workers.main" in process.cmdline()
        except psutil.Error:
            return False

    return list(filter(is_worker, psutil.Process().children()))


async def frozen_long_job(scrubber):
    """A long job whose worker is suspended, so that it cannot end by itself."""
    others = workers()
    job = asyncio.create_task(scrubber.redact(LINE * 100_000, Wanted()))
    (worker,) = await asyncio.to_thread(until, lambda: [w for w in workers() if w not in others])
    worker.suspend()
    return job, worker


@pytest.mark.parametrize("name", ["nonsense", "person", "location"])
def test_a_detector_that_cannot_run_is_an_error(name):
    with pytest.raises(BadInput) as caught:
        using(lambda scrubber: scrubber.scan("x", Wanted(("email", name))))
    assert caught.value.location == ("detectors", 1)


def test_without_the_model_people_are_found_only_by_name():
    scrubber = Scrubber(None)
    assert scrubber.detectors_of(Wanted()) == DETECTORS[:-2]
    assert scrubber.detectors_of(Wanted(())) == ()
    assert scrubber.detectors_of(Wanted(("person",), names=("Ann",))) == ("person",)


def test_a_worker_gives_the_same_answers_and_errors():
    async def work(scrubber):
        others = workers()
        assert (await scrubber.redact(LINE, Wanted())).data == "Write to [EMAIL_REDACTED] today. "
        assert workers() == others
        result = await scrubber.redact([LINE * 200], Wanted(), "placeholder")
        assert result.data == ["Write to [EMAIL_1] today. " * 200]
        assert await scrubber.rehydrate(result.data, result.placeholders) == [LINE * 200]
        assert (await scrubber.scan(LINE * 200, Wanted()))[-1].start == len(LINE) * 199 + 9
        assert await scrubber.sanitise(LINE * 200, Wanted(), 3) == "Write to [EMAIL_REDACTED]"
        with pytest.raises(BadInput, match="RE2"):
            await scrubber.scan(LINE * 200, Wanted(patterns=(Pattern("p", "(", ""),)))
        (worker,) = (worker for worker in workers() if worker not in others)
        return worker

    assert not using(work).is_running()


def test_short_jobs_pass_a_long_one_and_a_dead_worker_is_an_error_and_replaced():
    async def work(scrubber):
        job, worker = await frozen_long_job(scrubber)
        assert len(await scrubber.scan(LINE * 200, Wanted())) == 200
        worker.kill()
        with pytest.raises(Unavailable):
            await job
        assert len(await scrubber.scan(LINE * 8000, Wanted(("email",)))) == 8000

    using(work)


def test_a_cancelled_job_leaves_nothing_for_the_next_caller():
    async def work(scrubber):
        job, _ = await frozen_long_job(scrubber)
        job.cancel()
        assert (await scrubber.redact("x " * 200_000, Wanted(()))).data == "x " * 200_000

    using(work)


def test_importing_is_cheap_and_a_worker_ends_with_a_killed_parent():
    code = """
import asyncio, sys
from pdp.scrubbing import Scrubber, Wanted
async def main():
    scrubber = Scrubber("some/model")
    await scrubber.scan("x" * 5000, Wanted(()))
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
