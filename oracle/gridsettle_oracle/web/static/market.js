// Keeps the market page up to date by fetching it again, and replacing the parts that have changed.

const live = document.getElementById("live");
const stale = document.getElementById("stale");
const choice = document.getElementById("refreshing");

async function refresh() {
  const response = await fetch("/", { signal: AbortSignal.timeout(30_000) });
  if (!response.ok) throw new Error(response.statusText);
  const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
  for (const part of [...live.children]) {
    const next = fresh.getElementById(part.id);
    if (part.isEqualNode(next)) continue;
    const focused = [...part.querySelectorAll("a")].indexOf(document.activeElement);
    part.replaceWith(next);
    next.querySelectorAll("a")[focused]?.focus({ preventScroll: true });
  }
}

async function tick() {
  if (choice.control.checked && !document.hidden) {
    stale.hidden = await refresh().then(() => true, () => false);
  }
  setTimeout(tick, 1000 * live.dataset.refreshS);
}

choice.hidden = false;
setTimeout(tick, 1000 * live.dataset.refreshS);
