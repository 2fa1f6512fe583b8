"""A loopback relay in front of a test's own node, which lets the test act at a chosen request."""

import json
import threading
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection, HTTPException
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit


class HangUp(Exception):
    """Raised by a hook to end the connection with no answer."""


def post(url, message):
    with closing(HTTPConnection("127.0.0.1", urlsplit(url).port, timeout=120)) as connection:
        connection.request("POST", "/", json.dumps(message), {"Content-Type": "application/json"})
        return json.load(connection.getresponse())


def ask(url, method, *params):
    answer = post(url, {"jsonrpc": "2.0", "id": 1, "method": method, "params": params})
    assert "error" not in answer, answer
    return answer["result"]


@contextmanager
def relay(url, hook):
    """Yields its URL. `hook(request, forward)` gives each answer, and a batch is taken one by one."""
    failures = []

    def answer(request):
        return hook(request, lambda: post(url, request))

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            try:
                body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                text = json.dumps([*map(answer, body)] if isinstance(body, list) else answer(body)).encode()
            except (HangUp, OSError, HTTPException, json.JSONDecodeError):
                return
            except Exception as error:
                failures.append(error)
                text = b"{}"
            with suppress(OSError):
                self.send_response(200)
                self.send_header("Content-Length", str(len(text)))
                self.end_headers()
                self.wfile.write(text)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
            if failures:
                raise failures[0]


def at_transaction(number, action):
    """A hook that hands the `number`th transaction, counted from 1, to `action(forward)`."""

    def hook(request, forward):
        if request["method"] != "eth_sendRawTransaction":
            return forward()
        hook.seen += 1
        return action(forward) if hook.seen == number else forward()

    hook.seen = 0
    return hook
