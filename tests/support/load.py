"""A bounded crowd of callers on loopback."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import httpx

from tests.support.server import EVALUATE


def at_once(calls):
    """Run each call in a thread of its own, released together, and return their results."""
    barrier = threading.Barrier(len(calls))

    def run(call):
        barrier.wait()
        return call()

    with ThreadPoolExecutor(len(calls)) as pool:
        return list(pool.map(run, calls))


@contextmanager
def asking(client, body, callers=16, seconds=60):
    """Ask again and again. Yields a growing list of (when it was sent, the response)."""
    responses, done = [], threading.Event()
    deadline = time.monotonic() + seconds

    def ask():
        while not done.is_set() and (sent := time.monotonic()) < deadline:
            try:
                responses.append((sent, client.post(EVALUATE, json=body)))
            except httpx.TransportError:
                time.sleep(0.02)

    with ThreadPoolExecutor(callers) as pool:
        running = [pool.submit(ask) for _ in range(callers)]
        try:
            yield responses
        finally:
            done.set()
    for caller in running:
        caller.result()


def answered(responses):
    return [response.json() for _, response in responses if response.status_code == 200]
