// Decimal text and BigInt units. No amount ever passes through a float.

export const NRG = 18;
export const PRICE = 6;
export const KW = 3;

/** What a person typed, in units of 10^-places. A comma is a decimal mark unless it could group thousands. */
export function readUnits(typed, places) {
  const found = /^([-−]?)(?=[.,]?\d)(\d{0,30})(?:([.,])(\d*))?$/.exec(typed.trim());
  if (!found) throw new Error("Enter a number such as 2.5.");
  const [, minus, whole, mark, part = ""] = found;
  if (mark === "," && part.length === 3 && /^[1-9]\d{0,2}$/.test(whole)) {
    throw new Error(`Do you mean ${whole}${part} or ${whole}.${part}? Write it without the comma.`);
  }
  const decimals = part.replace(/0+$/, "");
  if (decimals.length > places) throw new Error(`Use at most ${places} decimals.`);
  const units = BigInt(whole + decimals.padEnd(places, "0"));
  return minus ? -units : units;
}

/** Every digit, with at least `least` decimals. */
export function exact(units, places, least = 0) {
  const digits = (units < 0n ? -units : units).toString().padStart(places + 1, "0");
  const part = digits.slice(-places).replace(/0+$/, "").padEnd(least, "0");
  return `${units < 0n ? "−" : ""}${digits.slice(0, -places)}${part && "."}${part}`;
}

/** One of the API's amounts to `shown` decimals, half away from zero. */
export function rounded(text, shown) {
  const units = readUnits(text, NRG);
  const step = 10n ** BigInt(NRG - shown);
  return exact((units + (units < 0n ? -step : step) / 2n) / step, shown, shown);
}
