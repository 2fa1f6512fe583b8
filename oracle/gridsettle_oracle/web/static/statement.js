// A member's bills, newest first, under their total.

import { rounded } from "./amounts.js";
import { api, byId, element, fill, timeText } from "./page.js";

const LINES = ["trades", "supplier", "services", "reward"];
const MOST_ROWS = 1000; // that the API gives at once

const section = byId("statement");

const money = (bill) => LINES.map((line) => element("td", {}, rounded(bill[line], 4)));

function row(line) {
  const href = `/explorer/intervals/${line.start}?member=${line.member}`;
  const metered = rounded(line.metered_kwh, 3) + (line.estimated ? "*" : "");
  const when = element("td", {}, element("a", { href }, timeText(line.start)));
  return element("tr", {}, when, element("td", {}, metered), ...money(line));
}

export async function showStatement(session) {
  const limit = Math.min(session.statementRows, MOST_ROWS);
  const { totals, lines, before } = await api(`/members/${session.member}/statement?limit=${limit}`);
  if (session.closed) return;
  const first = lines.length
    ? element("tr", { className: "total" }, element("td", { colSpan: 2 }, "All so far"), ...money(totals))
    : element("tr", {}, element("td", { colSpan: 6 }, "Nothing has been settled yet."));
  fill(section.querySelector("tbody"), [first, ...lines.map(row)]);
  section.querySelector("button").hidden = before === null || limit === MOST_ROWS;
}
