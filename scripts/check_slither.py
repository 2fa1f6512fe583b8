"""Run Slither on the contracts, from .venv-slither. Any finding fails, unless the source explains it."""

import json
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from tool_environment import ROOT, install_tool


def main() -> int:
    slither = install_tool("slither", "slither-analyzer==0.11.6") / "slither"
    config = tomllib.loads((ROOT / "foundry.toml").read_text("utf-8"))["profile"]["default"]
    paths = sorted(path.relative_to(ROOT) for path in (ROOT / "contracts").rglob("*.sol"))
    request = {
        "language": "Solidity",
        "sources": {path.as_posix(): {"content": (ROOT / path).read_text("utf-8")} for path in paths},
        "settings": {
            "remappings": config["remappings"],
            "evmVersion": config["evm_version"],
            "optimizer": {"enabled": config["optimizer"], "runs": config["optimizer_runs"]},
        },
    }
    # In the checkout, Slither would find foundry.toml and try to download a native compiler.
    with tempfile.TemporaryDirectory() as scratch:
        for folder in ("contracts", "node_modules"):
            Path(scratch, folder).symlink_to(ROOT / folder)
        Path(scratch, "request.json").write_text(json.dumps(request), "utf-8")
        compiler = ["--compile-force-framework", "solc-json", "--solc", str(ROOT / config["solc"])]
        options = ["--solc-disable-warnings", "--filter-paths", "node_modules", "--fail-pedantic"]
        # It fires on each `(a,,) = f()` that takes part of a record. No call here returns a status,
        # except the token's transfers, which `unchecked-transfer` still watches.
        options += ["--exclude", "unused-return"]
        return subprocess.run([slither, "request.json", *compiler, *options], cwd=scratch).returncode


if __name__ == "__main__":
    sys.exit(main())
