// The bid form, signing an order, and the list of orders with their receipts.

import { KW, PRICE, exact, readUnits } from "./amounts.js";
import { api, byId, element, fill, readInput, refuse, settings, timeText } from "./page.js";

const STEP_S = 60 * settings.interval_minutes;
const DAY_S = 86_400;
const MAX_W = 2n ** 31n - 1n;
const MAX_PRICE = 2n ** 47n - 1n;
const SIDES = { load: ["buy"], battery: ["buy", "sell"] }; // every other kind sells
const ANY_ASSET = [{ name: "home", kind: "battery" }];
const STATES = { open: ["in force", "good"], replaced: ["replaced", ""], closed: ["over", ""] };

const form = byId("bid");
const section = byId("orders");

export function showAssets(assets) {
  const sides = (assets.length ? assets : ANY_ASSET).flatMap(({ name, kind }) =>
    (SIDES[kind] ?? ["sell"]).map((side) => {
      const fields = byId(side).content.firstElementChild.cloneNode(true);
      fields.querySelector("bdi").textContent = fields.dataset.asset = name;
      return fields;
    }),
  );
  const names = (list) => JSON.stringify([...list].map(({ dataset }) => [dataset.side, dataset.asset]));
  if (names(sides) !== names(byId("offers").children)) byId("offers").replaceChildren(...sides);
}

/** A time that the member has chosen stays chosen, even once its gate has closed: the market then says so. */
export function showTimes({ next_start: next, current, upcoming }) {
  const select = form.elements.start;
  if (document.activeElement !== select) {
    const chosen = select.value;
    const starts = next === null ? [] : Array.from({ length: DAY_S / STEP_S }, (_, at) => next + at * STEP_S);
    if (chosen && !starts.includes(Number(chosen))) starts.unshift(Number(chosen));
    fill(select, [new Option("Next interval", ""), ...starts.map((start) => new Option(timeText(start), start))]);
    select.value = chosen;
  }
  const latest = upcoming ?? current;
  const price = (name) => exact(readUnits(latest[name], PRICE), PRICE, 2);
  byId("tariff").textContent = latest
    ? `It now sells at ${price("import_price")} and buys at ${price("export_price")}, and local prices lie in between.`
    : "";
}

export async function bid(session, tell) {
  const offers = readOffers();
  const { start: from, duration } = form.elements;
  const start = from.value ? Number(from.value) : await nextStart();
  const end = duration.value === "standing" ? settings.standing : start + Number(duration.value);
  const receipt = await place(session, "Bid", { start, end, offers }, tell);
  return [`Your bid is in, ${spanText(receipt.message.start, end)}. `, ...keeping(receipt)];
}

export async function cancel(session, tell) {
  const receipt = await place(session, "Cancellation", { start: await nextStart(), end: settings.standing }, tell);
  return [`Your bids are cancelled from ${timeText(receipt.message.start)} on. `, ...keeping(receipt)];
}

/** Other people see a bid only once its gate has closed. This proves that we are not other people. */
export async function reveal(session, tell) {
  const expires = Math.floor(Date.now() / 1000) + DAY_S / 24;
  tell("Sign in with your wallet. It costs nothing…");
  const token = `${expires}.${await session.wallet.sign("Access", { member: session.member, expires })}`;
  await fetchOrders(session.member, token);
  session.token = token;
}

export async function showOrders(session) {
  const { orders } = await fetchOrders(session.member, session.token).catch((error) => {
    if (error.code !== "wrong_signer") throw error;
    session.token = null; // it has expired
    return fetchOrders(session.member, null);
  });
  if (session.closed) return;
  const shown = orders
    .filter((order, at) => at < 3 || order.state === "open")
    .map((order) => ({ ...order, receipt: kept(session.member, order.nonce) ?? order.receipt }));
  const none = element("li", { className: "soft" }, "You have signed no bid yet.");
  fill(section.querySelector("ul"), shown.length ? shown.map(orderItem) : [none]);
  section.querySelector("[name=reveal]").hidden = shown.every((order) => order.receipt);
  section.querySelector("[name=cancel]").hidden = !shown.some(({ kind, state }) => kind === "bid" && state === "open");
}

function fetchOrders(member, token) {
  return api(`/members/${member}/bids?limit=300`, { headers: token ? { Authorization: `Bearer ${token}` } : {} });
}

function readOffers() {
  const assets = new Map();
  for (const fields of byId("offers").children) {
    const { power, price } = fields.elements;
    if (!power.value.trim() && !price.value.trim()) continue;
    const side = { watts: readInput(power, KW), price: readInput(price, PRICE), input: price };
    if (side.watts <= 0n || side.watts > MAX_W) refuse(power, `Enter a power above 0, and up to ${exact(MAX_W, KW)} kW.`);
    if (side.price > MAX_PRICE || side.price < -MAX_PRICE) refuse(price, "That price is out of range.");
    assets.set(fields.dataset.asset, { ...assets.get(fields.dataset.asset), [fields.dataset.side]: side });
  }
  if (!assets.size) throw new Error("Fill in a power and a price for something to buy or sell.");
  return [...assets].map(([asset, sides]) => offer(asset, sides));
}

/** It buys below b − spread and sells above b + spread. An odd gap adds a millionth to the latter. */
function offer(asset, { buy, sell }) {
  const [low, high] = [(buy ?? sell).price, (sell ?? buy).price];
  if (low > high) refuse(sell.input, "The price to sell at cannot be below the price to buy at.");
  const spread = (high - low + 1n) / 2n;
  const [minW, maxW] = [-(buy?.watts ?? 0n), sell?.watts ?? 0n].map(Number);
  return { asset, minW, maxW, a: "0", b: Number(low + spread), spread: Number(spread) };
}

async function nextStart() {
  const { next_start: start } = await api("/market");
  if (start === null) throw new Error("The replay is over, and has no interval left to bid for.");
  return start;
}

async function place({ wallet, member }, type, terms, tell) {
  const nonce = Math.max(Date.now(), (await api(`/members/${member}`)).next_nonce);
  const message = { member, nonce, ...terms };
  tell("Sign it in your wallet. It costs nothing…");
  const body = JSON.stringify({ message, signature: await wallet.sign(type, message) });
  const request = { method: "POST", headers: { "Content-Type": "application/json" }, body };
  const receipt = await api(type === "Bid" ? "/bids" : "/cancellations", request).catch((error) => {
    throw error.code ? error : new Error(`${error.message} It may have arrived all the same: look under My bids.`);
  });
  try {
    localStorage.setItem(storageKey(member, nonce), JSON.stringify(receipt));
  } catch {
    // Storage is full or switched off. `keeping` tells the member.
  }
  return receipt;
}

const storageKey = (member, nonce) => `receipt ${settings.chain_id} ${settings.contract} ${member} ${nonce}`;

function kept(member, nonce) {
  try {
    return JSON.parse(localStorage.getItem(storageKey(member, nonce)));
  } catch {
    return null;
  }
}

function keeping(receipt) {
  const { member, nonce } = receipt.order.message;
  return [kept(member, nonce) ? "This browser keeps the receipt. " : "This browser cannot keep the receipt. ", receiptLink(receipt)];
}

function receiptLink(receipt) {
  const { member, nonce } = receipt.order.message;
  const href = `data:application/json,${encodeURIComponent(JSON.stringify(receipt, null, 2))}`;
  return element("a", { href, download: `receipt-${member}-${nonce}.json` }, "Save the receipt");
}

const spanText = (start, end) =>
  `from ${timeText(start)} ${end === settings.standing ? "until you change it" : `to ${timeText(end)}`}`;

function orderItem({ kind, start, end, state, receipt }) {
  const [words, tone] = STATES[state];
  const heading = element("b", {}, kind === "bid" ? "Bid" : "No bids");
  const badge = element("span", { className: `badge ${tone}` }, words);
  const details = receipt
    ? [...(receipt.order.message.offers ?? []).flatMap(offerTexts), receiptLink(receipt)]
    : ["Sealed until bidding closes."];
  const lines = details.map((detail) => element("p", {}, detail));
  return element("li", {}, heading, ` ${spanText(start, end)} `, badge, ...lines);
}

function offerTexts({ asset, minW, maxW, a, b, spread }) {
  const kw = (watts) => exact(BigInt(watts), KW);
  const range = (least, most) => `${least > 0 ? `${kw(least)} to` : "up to"} ${kw(most)} kW`;
  const price = (units) => `${exact(BigInt(units), PRICE, 2)} per kWh${BigInt(a) ? ", on a curve" : ""}`;
  return [
    minW < 0 && `Buy ${range(-maxW, -minW)} for ${asset}, at ${price(b - spread)} or less`,
    maxW > 0 && `Sell ${range(minW, maxW)} from ${asset}, at ${price(b + spread)} or more`,
  ].filter(Boolean);
}
