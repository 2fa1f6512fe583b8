#!/usr/bin/env node
// Runs forge and exits as it does. The launcher in its npm package exits with 0 even when a test fails.
const { spawnSync } = require("node:child_process");
const path = require("node:path");

const architecture = process.arch === "x64" ? "amd64" : process.arch;
const home = path.dirname(require.resolve(`@foundry-rs/forge-${process.platform}-${architecture}/package.json`));
const run = spawnSync(path.join(home, "bin", "forge"), process.argv.slice(2), { stdio: "inherit" });
if (run.error) console.error(run.error.message);
process.exitCode = run.status ?? 1;
