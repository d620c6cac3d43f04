"""The worker process: reads jobs from stdin and answers on stdout, until the service exits."""

import os
import pickle
import sys
from queue import SimpleQueue
from threading import Thread
from typing import Any

from pdp.base.errors import BadInput, Problem, Unavailable
from pdp.redaction.workers.process import LENGTH


def main() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a library prints must not land among the answers.
    if "--yielding" in sys.argv:
        os.nice(5)
    requests: SimpleQueue[bytes] = SimpleQueue()
    Thread(target=_listen, args=(requests,), daemon=True).start()
    while True:
        answer = pickle.dumps(_answer(requests.get()))
        answers.write(LENGTH.pack(len(answer)))
        answers.write(answer)
        answers.flush()
        del answer  # It may hold the placeholders' originals, which are never kept.


def _listen(requests: SimpleQueue[bytes]) -> None:
    """Queues incoming jobs, and exits the process when stdin closes.

    The pipe closes however the service ends, and this thread notices that even during a job.
    """
    while len(header := sys.stdin.buffer.read(LENGTH.size)) == LENGTH.size:
        requests.put(sys.stdin.buffer.read(*LENGTH.unpack(header)))
    os._exit(0)


def _answer(request: bytes) -> tuple[Any, tuple[type[Problem], tuple[Any, ...]] | None]:
    try:
        return pickle.loads(request).run(), None
    except BadInput as error:
        return None, (BadInput, (error.cause, error.location))
    except Problem as error:
        return None, (type(error), (error.message,))
    except Exception as error:
        # Report only the error's type, because its message may quote the text.
        return None, (Unavailable, (f"redaction failed with {type(error).__name__}",))


if __name__ == "__main__":
    main()
