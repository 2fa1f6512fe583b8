// The contracts, through the member's own EIP-1193 wallet. Every argument and result here is a 32-byte word.

import { settings } from "./page.js";

const CHAIN = `0x${settings.chain_id.toString(16)}`;
const UNKNOWN_CHAIN = 4902;
const MINING_MS = 10 * 60_000;

export class WrongChain extends Error {}

export const addressOf = (word) => `0x${word.toString(16).padStart(40, "0")}`;

const encode = (name, words) =>
  settings.selectors[name] + words.map((word) => BigInt(word).toString(16).padStart(64, "0")).join("");

export async function switchChain(provider) {
  try {
    await provider.request({ method: "wallet_switchEthereumChain", params: [{ chainId: CHAIN }] });
  } catch (error) {
    if (error.code !== UNKNOWN_CHAIN) throw error;
    if (!settings.rpc_url) throw new Error(`Your wallet does not know chain ${settings.chain_id}. Ask the admin for its settings.`);
    const nativeCurrency = { name: "Ether", symbol: "ETH", decimals: 18 };
    const chain = { chainId: CHAIN, chainName: "Gridsettle devnet", rpcUrls: [settings.rpc_url], nativeCurrency };
    await provider.request({ method: "wallet_addEthereumChain", params: [chain] });
  }
}

export class Wallet {
  constructor(provider, address) {
    this.provider = provider;
    this.address = address;
  }

  ask(method, ...params) {
    return this.provider.request({ method, params });
  }

  async requireChain() {
    const chain = Number(await this.ask("eth_chainId"));
    if (chain !== settings.chain_id) {
      throw new WrongChain(`Your wallet is on chain ${chain}, and this market is on chain ${settings.chain_id}.`);
    }
  }

  /** Two development chains can share an id, so the contract must be there as well. */
  async requireMarket() {
    await this.requireChain();
    const [token] = await this.read(settings.contract, "token");
    if (token !== BigInt(settings.token)) {
      const cure = settings.rpc_url ? `Set its node to ${settings.rpc_url}.` : "Ask the admin for the node's address.";
      throw new Error(`Your wallet's node does not have this market's contract. ${cure}`);
    }
  }

  async read(to, name, ...words) {
    const answer = await this.ask("eth_call", { to, data: encode(name, words) }, "latest");
    return (answer.slice(2).match(/.{64}/g) ?? []).map((digits) => BigInt(`0x${digits}`));
  }

  /** In 1e-18 NRG. `member` is 0 for a wallet that no member has. */
  async holdings() {
    const [[member], [balance]] = await Promise.all([
      this.read(settings.registry, "idOf", this.address),
      this.read(settings.token, "balanceOf", this.address),
    ]);
    // An array goes in and out as its offset, its length and its items.
    const [[, , account], [withdrawable]] = await Promise.all([
      this.read(settings.contract, "accounts", 32, 1, member),
      this.read(settings.contract, "withdrawable", member),
    ]);
    return { member: Number(member), balance, account: BigInt.asIntN(256, account), withdrawable };
  }

  async sign(primaryType, message) {
    await this.requireChain();
    const data = { domain: settings.domain, types: settings.types[primaryType], primaryType, message };
    return this.ask("eth_signTypedData_v4", this.address, JSON.stringify(data));
  }

  /** Resolves with the transaction's hash once it is mined. */
  async send(to, name, ...words) {
    await this.requireChain();
    const request = { from: this.address, to, data: encode(name, words), chainId: CHAIN };
    const hash = await this.ask("eth_sendTransaction", request);
    for (const deadline = Date.now() + MINING_MS; Date.now() < deadline; ) {
      const receipt = await this.ask("eth_getTransactionReceipt", hash).catch(() => null);
      if (receipt && Number(receipt.status) === 1) return hash;
      if (receipt) throw new Error(`The contract refused transaction ${hash}, and no NRG has moved.`);
      await new Promise((resolve) => setTimeout(resolve, 500));
    }
    throw new Error(`Transaction ${hash} is not confirmed yet. Look in your wallet before you try again.`);
  }
}
