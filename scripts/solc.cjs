#!/usr/bin/env node
// The npm build of solc behind the two flags that forge, Brownie and Slither call on a native one.
const fs = require("node:fs");

function readImport(path) {
  try {
    return { contents: fs.readFileSync(path, "utf8") };
  } catch (error) {
    return { error: error.message };
  }
}

if (process.argv.includes("--version")) {
  console.log(`solc, the solidity compiler commandline interface\nVersion: ${require("solc").version()}`);
} else if (process.argv.includes("--standard-json")) {
  const chunks = [];
  process.stdin.on("data", (chunk) => chunks.push(chunk));
  process.stdin.on("end", () => {
    process.stdout.write(require("solc").compile(Buffer.concat(chunks).toString(), { import: readImport }));
  });
} else {
  console.error("solc.cjs answers only --version and --standard-json");
  process.exitCode = 2;
}
