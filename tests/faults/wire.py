"""A minimal HTTP client, which leaves the processors to the service under test."""

import asyncio
import json
from collections import defaultdict

_PATIENCE = 30


class Wire:
    """Keeps connections to ports on loopback. It never repeats a request by itself."""

    def __init__(self):
        self._idle = defaultdict(list)

    async def send(self, port, method, path, body, headers):
        """Returns the status and the body, or `(None, b"")` if no complete response came."""
        content = b"" if body is None else json.dumps(body).encode()
        fields = {"Host": "127.0.0.1", "Content-Length": len(content), **headers}
        head = "".join(f"{name}: {value}\r\n" for name, value in fields.items())
        writer = None
        try:
            async with asyncio.timeout(_PATIENCE):
                reader, writer = await self._connection(port)
                writer.write(f"{method} {path} HTTP/1.1\r\n{head}\r\n".encode() + content)
                first, *lines = (await reader.readuntil(b"\r\n\r\n")).decode().lower().splitlines()
                fields = dict(line.split(": ", 1) for line in lines if line)
                answer = await reader.readexactly(int(fields["content-length"]))
            if fields.get("connection") != "close":
                self._idle[port].append((reader, writer))
                writer = None
            return int(first.split()[1]), answer
        except (OSError, EOFError):
            return None, b""
        finally:
            if writer:
                writer.transport.abort()

    def close(self):
        for connections in self._idle.values():
            for _, writer in connections:
                writer.transport.abort()

    async def _connection(self, port):
        while self._idle[port]:
            reader, writer = self._idle[port].pop()
            if not (reader.at_eof() or writer.is_closing()):
                return reader, writer
            writer.transport.abort()
        return await asyncio.open_connection("127.0.0.1", port)
