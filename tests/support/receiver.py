"""A webhook receiver on loopback."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Receiver(ThreadingHTTPServer):
    def __init__(self):
        class Handler(BaseHTTPRequestHandler):
            def do_POST(handler):
                body = handler.rfile.read(int(handler.headers["Content-Length"]))
                status = self.status
                self.calls.append((handler.path, handler.headers, body, status))
                handler.send_response(status)
                handler.send_header("Location", "/elsewhere")
                handler.end_headers()

            def log_message(*_):
                pass

        super().__init__(("127.0.0.1", 0), Handler)
        self.calls, self.status = [], 204
        self.host = f"127.0.0.1:{self.server_port}"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def accepted(self, workspace):
        messages = [json.loads(body) for _, _, body, status in self.calls if status < 300]
        return [message for message in messages if message["workspace"] == workspace]
