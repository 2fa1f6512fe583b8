// Deposits, withdrawals and transfers. Each is checked against the chain before the wallet is asked.

import { NRG, exact } from "./amounts.js";
import { addressOf } from "./chain.js";
import { api, readInput, refuse, settings } from "./page.js";

const nrg = (units) => `${exact(units, NRG)} NRG`;

function readAmount(form, most, beyond) {
  const input = form.elements.amount;
  const amount = readInput(input, NRG);
  if (amount <= 0n) refuse(input, "Enter an amount above 0.");
  if (amount > most) refuse(input, `${beyond} ${nrg(most)}.`);
  return amount;
}

export async function deposit(wallet, form, tell) {
  const { member, balance } = await wallet.holdings();
  const amount = readAmount(form, balance, "Your wallet holds only");
  const [allowed] = await wallet.read(settings.token, "allowance", wallet.address, settings.contract);
  if (allowed < amount) {
    tell(`First, allow the market to take exactly ${nrg(amount)}. Confirm it in your wallet…`);
    await wallet.send(settings.token, "approve", settings.contract, amount);
  }
  tell("Confirm the deposit in your wallet…");
  await wallet.send(settings.contract, "deposit", member, amount);
  return `Deposited ${nrg(amount)}.`;
}

export async function withdraw(wallet, form, tell) {
  const { member, withdrawable } = await wallet.holdings();
  const amount = readAmount(form, withdrawable, "Just now you can withdraw at most");
  tell("Confirm the withdrawal in your wallet…");
  await wallet.send(settings.contract, "withdraw", member, amount);
  return `Withdrew ${nrg(amount)}.`;
}

export async function transfer(wallet, form, tell) {
  const to = await readRecipient(wallet, form.elements.to);
  const amount = readAmount(form, (await wallet.holdings()).balance, "Your wallet holds only");
  const whose = await holderText(wallet, to);
  if (!confirm(`Send ${nrg(amount)} to ${to}?\n\n${whose} A transfer cannot be undone.`)) {
    throw new Error("Nothing was sent.");
  }
  tell("Confirm the transfer in your wallet…");
  await wallet.send(settings.token, "transfer", to, amount);
  return `Sent ${nrg(amount)} to ${to}.`;
}

async function readRecipient(wallet, input) {
  const to = input.value.trim();
  if (!/^0x[0-9a-fA-F]{40}$/.test(to)) refuse(input, "Enter an address: 0x, and then 40 letters and digits.");
  if (BigInt(to) === BigInt(wallet.address)) refuse(input, "That is this wallet's own address.");
  const [rules] = await wallet.read(settings.contract, "scheduleRules");
  if ([0, settings.contract, settings.token, settings.registry, rules].map(BigInt).includes(BigInt(to))) {
    refuse(input, "That address is not a wallet, and NRG sent there would be lost.");
  }
  return to;
}

/** Saying whose address it is shows up a typing error, which a wallet cannot see in a token's transfer. */
async function holderText(wallet, to) {
  const [member] = await wallet.read(settings.registry, "idOf", to);
  if (member) {
    const found = await api(`/members/${member}`).catch(() => null);
    return `It is the wallet of member ${member}${found ? `, ${found.name}` : ""}.`;
  }
  const [issuer] = await wallet.read(settings.registry, "accountHolder", settings.issuer_account);
  return addressOf(issuer) === to.toLowerCase() ? "It is the issuer's wallet." : "It is no member's address, so check it well.";
}
