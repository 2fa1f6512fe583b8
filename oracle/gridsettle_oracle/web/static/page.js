// What the wallet's parts share: the market's settings, its API, and making and filling elements.

import { readUnits } from "./amounts.js";

export const settings = JSON.parse(document.getElementById("settings").textContent);
export const byId = (id) => document.getElementById(id);

const REJECTED = 4001; // EIP-1193
const times = new Intl.DateTimeFormat("en-GB", {
  timeZone: settings.timezone, day: "numeric", month: "short", hour: "2-digit", minute: "2-digit",
});

export const timeText = (seconds) => times.format(1000 * Math.min(seconds, settings.standing));

/** Children that are strings become text, never markup. */
export function element(name, properties, ...children) {
  const made = Object.assign(document.createElement(name), properties);
  made.append(...children);
  return made;
}

/** Leaves `parent` alone if nothing has changed, so that focus and selection survive a refresh. */
export function fill(parent, children) {
  const same = (child, at) => child.isEqualNode(parent.children[at]);
  if (children.length !== parent.children.length || !children.every(same)) parent.replaceChildren(...children);
}

/** A refusal is thrown with the API's `code`. With no `code`, it is not known whether the request arrived. */
export async function api(path, options) {
  let response, body;
  try {
    response = await fetch(`/v1${path}`, { signal: AbortSignal.timeout(30_000), ...options });
    body = await response.json();
  } catch {
    throw new Error("The market does not answer just now.");
  }
  if (!response.ok) throw Object.assign(new Error(`The market refuses: ${body.message}.`), { code: body.code });
  return body;
}

export function say(part, tone, ...words) {
  const outcome = part.querySelector(".outcome");
  outcome.className = `outcome ${tone}`;
  outcome.replaceChildren(...words);
}

/** Runs one task of a form or section at a time, and tells what came of it. */
export async function attempt(part, task) {
  if (part.getAttribute("aria-busy") === "true") return;
  part.setAttribute("aria-busy", "true");
  for (const input of part.querySelectorAll("[aria-invalid]")) input.removeAttribute("aria-invalid");
  try {
    say(part, "good", ...((await task((step) => say(part, "", step))) ?? []));
  } catch (error) {
    const declined = "You declined in your wallet, so this was not done.";
    say(part, "bad", error?.code === REJECTED ? declined : error?.message || "The wallet gave no answer.");
  } finally {
    part.removeAttribute("aria-busy");
  }
}

export function refuse(input, message) {
  input.setAttribute("aria-invalid", "true");
  input.focus();
  throw new Error(message);
}

export function readInput(input, places) {
  try {
    return readUnits(input.value, places);
  } catch (error) {
    return refuse(input, error.message);
  }
}
