"""Real Chromium, and an EIP-1193 wallet to put into its pages.

The wallet signs with eth_account, which shares no code with the oracle's own EIP-712.
"""

import json
import os
import shutil
from contextlib import contextmanager

import pytest
from eth_account import Account

from gridsettle_oracle.chain.node import Node, RpcError, to_bytes, to_hex
from gridsettle_oracle.chain.sender import Call, Sender

DESKTOP, PHONE = {"width": 1200, "height": 900}, {"width": 360, "height": 740}
PATIENCE_MS = 120_000

_OFFLINE = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)
_PROVIDER = """
const listeners = {};
window.ethereum = {
  async request({ method, params = [] }) {
    const { result, error } = await window.askWallet(method, params);
    if (error) throw error;
    return result;
  },
  on: (name, listener) => (listeners[name] = listener),
  emit: (name) => listeners[name](),
};
"""
_POLICY_WATCH = """
document.addEventListener("securitypolicyviolation", (event) => reportError(Error(event.violatedDirective)));
"""
_SIGNING = ("eth_signTypedData_v4", "eth_sendTransaction")


@contextmanager
def chromium():
    from playwright.sync_api import expect, sync_playwright

    names = ("chromium", "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Chromium on the PATH")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_OFFLINE)
        yield browser
        browser.close()


@contextmanager
def visit(browser, origin, wallet=None, viewport=DESKTOP, **options):
    """A page that may throw no error, break no rule of its policy, and ask no other origin for anything."""
    context = browser.new_context(base_url=origin, viewport=viewport, timezone_id="Asia/Tokyo", **options)
    context.set_default_timeout(PATIENCE_MS)
    requests, faults = [], []
    context.on("request", lambda request: requests.append(request.url))
    context.on("weberror", lambda fault: faults.append(str(fault.error)))
    context.add_init_script(_POLICY_WATCH)
    if wallet is not None:
        context.expose_function("askWallet", lambda method, params: wallet.answer(method, params))
        context.add_init_script(_PROVIDER)
    try:
        yield context.new_page()
    finally:
        context.close()
    assert requests
    assert [url for url in requests if not url.startswith(f"{origin}/")] == []
    assert faults == []


def overflow_px(page):
    """How far the page can be scrolled sideways."""
    return page.evaluate("document.documentElement.scrollWidth - document.documentElement.clientWidth")


class InjectedWallet:
    """`asked` lists what it was asked to sign or send."""

    def __init__(self, node: Node, key):
        self.node, self.key, self.chain_id, self.declines, self.asked = node, key, node.chain_id, False, []

    def answer(self, method, params):
        if method in _SIGNING:
            self.asked.append(method)
        if self.declines and method in (*_SIGNING, "eth_requestAccounts"):
            return {"error": {"code": 4001, "message": "User rejected the request."}}
        try:
            return {"result": self._result(method, params)}
        except RpcError as error:
            return {"error": {"code": -32603, "message": error.cause}}

    def _result(self, method, params):
        match method:
            case "eth_requestAccounts" | "eth_accounts":
                return [self.key.address.lower()]
            case "eth_chainId":
                return hex(self.chain_id)
            case "wallet_switchEthereumChain":
                self.chain_id = int(params[0]["chainId"], 16)
                return None
            case "eth_signTypedData_v4":
                assert params[0] == self.key.address.lower()
                signed = Account.sign_typed_data(self.key.secret, full_message=json.loads(params[1]))
                return to_hex(bytes(signed.signature))
            case "eth_sendTransaction":
                assert params[0]["from"] == self.key.address.lower()
                call = Call(params[0]["to"], to_bytes(params[0]["data"]), "send")
                return Sender(self.node, self.key).send(call).transaction
        return self.node.call(method, *params)
