"""The contracts on a devnet, driven through nothing but the artifacts, the codec and Anvil's own accounts."""

from dataclasses import dataclass

import httpx
from eth_utils import keccak

from gridsettle_oracle.chain import codec, signing
from gridsettle_oracle.chain.artifacts import NO_CONNECTION_LIMIT, NO_CREDIT_LIMIT, artifact, revert_text
from gridsettle_oracle.chain.gas import TRANSACTION_CAP

HIGHEST_CAP = 2**48 - 1
DSO_SECRET = keccak(b"dso")


class Reverted(Exception):
    pass


def wallet(member):
    return "0x" + keccak(b"wallet%d" % member)[:20].hex()


@dataclass(frozen=True)
class Sent:
    gas: int
    events: list


class Contracts:
    def __init__(self, url, members, connection_w=NO_CONNECTION_LIMIT, credit_limit=NO_CREDIT_LIMIT):
        self._url, self._http = url, httpx.Client(trust_env=False, verify=False, timeout=120)
        self.admin, self.oracle, self.supplier, self.issuer = self.ask("eth_accounts")[:4]
        dso = signing.signer(bytes(32), signing.sign(bytes(32), DSO_SECRET))
        holders = (self.admin, self.oracle, dso, self.supplier, self.issuer)
        creation = artifact("Settlement").creation(holders, (HIGHEST_CAP, HIGHEST_CAP))
        self.address = {"Settlement": self._transact(self.admin, None, creation)["contractAddress"]}
        for name, getter in (
            ("Registry", "registry"),
            ("NRGcoin", "token"),
            ("ScheduleRules", "scheduleRules"),
        ):
            self.address[name] = self.view("Settlement", getter)
        self.domain = signing.Domain(int(self.ask("eth_chainId"), 16), self.address["Settlement"])
        for first in range(1, members + 1, 150):
            ids = range(first, min(first + 150, members + 1))
            added = [(wallet(member), connection_w, credit_limit) for member in ids]
            self.send(self.admin, "Registry", "addMembers", first, added)

    def ask(self, method, *params):
        request = {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}
        answer = self._http.post(self._url, json=request).json()
        if "error" in answer:
            raise Reverted(revert_text(bytes.fromhex(answer["error"].get("data", "0x")[2:])), answer["error"])
        return answer["result"]

    def view(self, name, function, *args):
        call = {"to": self.address[name], "data": "0x" + artifact(name).call(function, *args).hex()}
        return artifact(name).result(function, bytes.fromhex(self.ask("eth_call", call, "latest")[2:]))

    def send(self, sender, name, function, *args):
        self._transact(sender, self.address[name], artifact(name).call(function, *args))

    def run(self, calls):
        """Each call gets only the gas that the codec promised would do."""
        gas, events, settlement = 0, [], self.address["Settlement"]
        names = {address: name for name, address in self.address.items()}
        for call in calls:
            assert call.gas <= TRANSACTION_CAP
            receipt = self._transact(self.oracle, settlement, call.data, call.gas)
            gas += int(receipt["gasUsed"], 16)
            for log in receipt["logs"]:
                topics = [bytes.fromhex(topic[2:]) for topic in log["topics"]]
                events.append(artifact(names[log["address"]]).event(topics, bytes.fromhex(log["data"][2:])))
        return Sent(gas, events)

    def commit_calls(self, packed):
        return codec.commit_calls(
            packed, signing.sign(signing.schedule_digest(self.domain, packed), DSO_SECRET)
        )

    def settle_calls(self, packed, readings, previous=None):
        signature = signing.sign(signing.readings_digest(self.domain, packed, readings), DSO_SECRET)
        return codec.settle_calls(packed, readings, signature, previous)

    def interval(self, schedule, readings, max_rows=None):
        packed = codec.pack_schedule(schedule, max_rows)
        return self.run(
            self.commit_calls(packed) + self.settle_calls(packed, codec.pack_readings(packed, readings))
        )

    def balances(self, ids):
        return [balance for balance, _ in self.view("Settlement", "accounts", [int(each) for each in ids])]

    def _transact(self, sender, to, data, gas=TRANSACTION_CAP):
        transaction = {"from": sender, "to": to, "data": "0x" + data.hex(), "gas": hex(gas)}
        receipt = self.ask("eth_sendTransactionSync", transaction)
        if receipt["status"] != "0x1":
            self.ask("eth_call", transaction, "latest")
            raise Reverted(f"failed with {gas} gas")
        return receipt


def altered_account(read_slot, member, amount):
    """The storage slot, and its new word, that would add `amount` to an account's balance.

    `read_slot` takes a slot of the settlement and returns its word; all three are integers.
    """
    slot = artifact("Settlement").slots["_books"] + member // 2
    word, shift = read_slot(slot), 128 * (member % 2)
    half = word >> shift & 2**128 - 1
    return slot, word ^ (half ^ (half + 2 * amount) % 2**128) << shift
