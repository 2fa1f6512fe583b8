// The wallet page: connecting, keeping the figures fresh, and the buttons. Money is read from the chain through
// the member's own wallet. Names, bids and the statement come from the oracle.

import { NRG, exact } from "./amounts.js";
import { bid, cancel, reveal, showAssets, showOrders, showTimes } from "./bids.js";
import { Wallet, WrongChain, switchChain } from "./chain.js";
import { api, attempt, byId, element, say } from "./page.js";
import * as payments from "./payments.js";
import { showStatement } from "./statement.js";

const REFRESH_MS = 10_000;
const NO_WALLET =
  "This browser has no wallet. Install one such as MetaMask or Rabby, or open this page in your wallet app's " +
  "own browser. The command “gridsettle wallet” works without one.";
const STANDING = {
  stranger: "This address is not a member of the market. Choose another in your wallet, or ask the admin to add it.",
  suspended: "Your membership is suspended, so you cannot bid. You can still deposit and withdraw.",
  removed: "Your membership has ended. You can still withdraw.",
  barred: "Your account is past its credit limit, so you cannot buy locally until you deposit.",
};

const welcome = byId("welcome");
const announced = new Map();
let provider = null;
let session = null; // the connected address, and what belongs to it
let openings = 0;

function connect(chosen) {
  return attempt(welcome, async (tell) => {
    if (!chosen) throw new Error(NO_WALLET);
    provider = chosen;
    tell("Allow the connection in your wallet…");
    await provider.request({ method: "eth_requestAccounts" });
    for (const change of ["accountsChanged", "chainChanged"]) {
      provider.removeListener?.(change, reopen);
      provider.on?.(change, reopen);
    }
    await open();
  });
}

function reopen() {
  open().then(() => say(welcome, ""), (error) => say(welcome, "bad", error.message));
}

async function open() {
  const opening = ++openings;
  close();
  const [address] = await provider.request({ method: "eth_accounts" });
  if (!address) throw new Error("Your wallet is locked or has disconnected. Connect it again.");
  const wallet = new Wallet(provider, address);
  await wallet.requireMarket().catch((error) => {
    byId("switch").hidden = !(error instanceof WrongChain);
    throw error;
  });
  if (opening !== openings) return;
  const opened = (session = { wallet, member: 0, token: null, statementRows: 12, closed: false });
  await refresh();
  if (opened.closed) return;
  byId("address").textContent = address;
  welcome.hidden = true;
  byId("connected").hidden = false;
}

function close() {
  if (session) session.closed = true;
  session = null;
  welcome.hidden = false;
  byId("connected").hidden = byId("switch").hidden = byId("standing").hidden = true;
  for (const form of document.forms) form.reset();
  for (const part of document.querySelectorAll("#connected :is(.outcome, ul, tbody, .tiles b, #name, #offers)")) {
    part.replaceChildren();
  }
}

async function refresh() {
  const current = session;
  if (!current) return;
  const fault = await show(current).then(() => "", (error) => `${error.message} These figures may be old.`);
  if (current.closed) return;
  if (byId("stale").textContent !== fault) byId("stale").textContent = fault;
  byId("stale").hidden = !fault;
}

async function show(current) {
  const holdings = await current.wallet.holdings();
  if (current.closed) return;
  current.member = holdings.member;
  for (const name of ["balance", "account", "withdrawable"]) showAmount(byId(name), holdings[name]);
  byId("connected").classList.toggle("stranger", !current.member);
  if (!current.member) return showStanding("", "stranger");
  const [member, market] = await Promise.all([
    api(`/members/${current.member}`), api("/market"), showOrders(current), showStatement(current),
  ]);
  if (current.closed) return;
  showStanding(member.name, member.status === "active" && member.barred ? "barred" : member.status);
  byId("bidding").hidden = member.status !== "active";
  showAssets(member.assets);
  showTimes(market);
}

function showStanding(name, standing) {
  byId("name").textContent = name;
  byId("standing").textContent = STANDING[standing] ?? "";
  byId("standing").hidden = !STANDING[standing];
}

/** Every digit, with those after the cents in small print. */
function showAmount(place, units) {
  const text = exact(units, NRG, 2);
  const cents = text.indexOf(".") + 3;
  if (place.textContent !== text) place.replaceChildren(text.slice(0, cents), element("small", {}, text.slice(cents)));
}

function act(part, task) {
  const current = session;
  return attempt(part, async (tell) => {
    try {
      return await task(current, tell);
    } finally {
      await refresh();
    }
  });
}

function onSubmit(form, task) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    act(form, task);
  });
}

onSubmit(byId("bid"), bid);
for (const [name, pay] of Object.entries(payments)) {
  const form = byId(name);
  onSubmit(form, async ({ wallet }, tell) => {
    const done = await pay(wallet, form, tell);
    form.reset();
    return [done];
  });
}
for (const [name, task] of Object.entries({ cancel, reveal })) {
  byId("orders").querySelector(`[name=${name}]`).onclick = () => act(byId("orders"), task);
}
byId("withdraw").elements.all.onclick = () => {
  byId("withdraw").elements.amount.value = byId("withdrawable").textContent;
};
byId("statement").querySelector("button").onclick = () =>
  act(byId("statement"), (current) => void (current.statementRows += 96));
byId("switch").onclick = () => attempt(welcome, () => switchChain(provider).then(open));
byId("wallets").firstElementChild.onclick = () => connect(window.ethereum);

// EIP-6963: where several wallets are installed, each gets a button of its own.
window.addEventListener("eip6963:announceProvider", ({ detail }) => {
  announced.set(detail.info.uuid, detail);
  const button = (each) => element("button", { onclick: () => connect(each.provider) }, `Connect ${each.info.name}`);
  byId("wallets").replaceChildren(...[...announced.values()].map(button));
});
window.dispatchEvent(new Event("eip6963:requestProvider"));

async function tick() {
  if (!document.hidden) await refresh();
  setTimeout(tick, REFRESH_MS);
}
setTimeout(tick, REFRESH_MS);
