"""A TCP proxy on loopback in front of a test's own Postgres, which fails on demand."""

import asyncio
import threading
from contextlib import suppress

# ReadyForQuery, outside any transaction: the last thing that Postgres says of a commit.
_IDLE = b"Z\0\0\0\5I"


class Proxy:
    def __init__(self, unix_socket):
        self._target = unix_socket
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._writers = set()
        self._mode = "pass"
        self._sign = b""
        self.answers_lost = 0

    def __enter__(self):
        self._thread.start()
        self._server = self._run(asyncio.start_server(self._serve, "127.0.0.1", 0))
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    def __exit__(self, *_):
        async def close():
            self._server.close()
            await self._cut()
            others = asyncio.all_tasks() - {asyncio.current_task()}
            await asyncio.gather(*others, return_exceptions=True)

        self._run(close())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def go_down(self):
        self._mode = "down"
        self._run(self._cut())

    def cut(self):
        """Cut the connections that are open now, and return how many there were."""
        return self._run(self._cut())

    def hang(self):
        self._mode = "hang"

    def recover(self):
        self._run(self._cut())
        self._mode = "pass"

    def lose_next_acknowledgement(self, sign=b"policy_evaluated"):
        """Cut the next transaction that sends `sign`, once it has ended and before it hears so."""
        self._sign, self._mode = sign, "lose"

    def _run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(10)

    async def _cut(self):
        writers = list(self._writers)
        for writer in writers:
            writer.transport.abort()
        return len(writers) // 2

    async def _serve(self, client_reader, client_writer):
        if self._mode == "down":
            client_writer.transport.abort()
            return
        if self._mode == "hang":
            await self._ignore(client_reader, client_writer)
            return
        try:
            server_reader, server_writer = await asyncio.open_unix_connection(self._target)
        except OSError:
            client_writer.transport.abort()
            return
        pair = {client_writer, server_writer}
        self._writers |= pair
        recording = False

        async def pump(reader, writer):
            nonlocal recording
            try:
                while data := await reader.read(65536):
                    if writer is server_writer:
                        recording |= self._mode == "lose" and self._sign in data
                    elif recording and data.endswith(_IDLE):
                        recording = False
                        if self._mode == "lose":
                            self._mode = "pass"
                            self.answers_lost += 1
                            break
                    if self._mode != "hang":
                        writer.write(data)
            except OSError:
                pass
            # A network that has gone silent does not pass on the server's end either.
            if self._mode != "hang" or writer is server_writer:
                for end in pair:
                    end.transport.abort()

        await asyncio.gather(pump(client_reader, server_writer), pump(server_reader, client_writer))
        self._writers -= pair

    async def _ignore(self, reader, writer):
        self._writers.add(writer)
        with suppress(OSError):
            while await reader.read(65536):
                pass
        writer.transport.abort()
        self._writers.discard(writer)
