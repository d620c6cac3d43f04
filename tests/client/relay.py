"""A stand-in for a bad network between the client and the real server."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx


class Relay(ThreadingHTTPServer):
    """Passes each call on to the real server, and spoils the answers as it is told."""

    def __init__(self, target, faults):
        class Handler(BaseHTTPRequestHandler):
            def do_POST(handler):
                body = handler.rfile.read(int(handler.headers["Content-Length"]))
                answer = httpx.post(
                    target + handler.path, content=body, headers=dict(handler.headers)
                )
                fault = faults.pop(0) if faults else None
                if fault == "silence":
                    handler.rfile.read(1)
                elif fault != "cut":
                    handler.send_response(503 if fault == "503" else 200)
                    handler.end_headers()
                    handler.wfile.write(b"<html>" if fault == "junk" else answer.content)

            def log_message(*_):
                pass

        super().__init__(("127.0.0.1", 0), Handler)
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        self.url = f"http://127.0.0.1:{self.server_port}"
