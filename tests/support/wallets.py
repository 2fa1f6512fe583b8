"""Keystores that open quickly, and a go-between that makes a real server lie."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
from eth_account import Account

from gridsettle_oracle.chain.keys import Key

PASSWORD = "a test's password"


def keystore(path, key=None):
    """Returns the key, which by default follows from the file's name and folder."""
    key = key or Key(str(path).encode()[-31:].rjust(32, b"\1"))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(Account.encrypt(key.secret, PASSWORD, kdf="pbkdf2", iterations=1)))
    return key


def fields(text):
    """The two columns that `wallet balance` and `admin show` print, by the first."""
    return {name: value.strip() for name, _, value in (line.partition("  ") for line in text.splitlines())}


@contextmanager
def lying(url, alter):
    """Yields a URL that answers as `url` does, once `alter(path, request, answer)` has changed the answer."""

    class Relay(BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            passed = {
                name: self.headers[name] for name in ("Authorization", "Content-Type") if name in self.headers
            }
            response = upstream.request(self.command, self.path, content=body, headers=passed)
            answer = response.json()
            alter(self.path, json.loads(body or "null"), answer)
            self.send_response(response.status_code)
            self.end_headers()
            self.wfile.write(json.dumps(answer).encode())

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with (
        httpx.Client(base_url=url, trust_env=False, verify=False, timeout=120) as upstream,
        ThreadingHTTPServer(("127.0.0.1", 0), Relay) as server,
    ):
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
