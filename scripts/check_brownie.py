"""Set Brownie up in .venv-brownie, and check it: compile, deploy, settle with Gridsettle, console."""

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

from tool_environment import ROOT, install_tool

from gridsettle_oracle.devnet import Devnet

SOLC_VERSION = "0.8.39"
BROWNIE = ROOT / "scripts" / "brownie"
GRIDSETTLE = (sys.executable, "-m", "gridsettle_oracle")
THREE_HOMES = ROOT / "offchain" / "gridsettle" / "examples" / "three-homes"
THREE_HOMES_REWARD = 400_293 * 10**12


def main() -> None:
    set_up()
    with tempfile.TemporaryDirectory() as scratch, Devnet(Path(scratch) / "chain") as devnet:
        # Brownie keeps its list of networks in the home folder, and the user's own must stay as it is.
        home = {"HOME": scratch}
        run(BROWNIE, "networks", "modify", "anvil", f"port={devnet.url.rpartition(':')[2]}", variables=home)
        run(BROWNIE, "compile", variables=home)
        deployed = run(BROWNIE, "run", "deploy", "--network", "anvil", variables=home)
        contract = find(r"contract (0x\w{40})", deployed)

        chain = ("--rpc", devnet.url, "--contract", contract)
        run(*GRIDSETTLE, "run", THREE_HOMES, "--out", Path(scratch) / "out", *chain)
        run(*GRIDSETTLE, "audit", *chain)

        typed = f'print("minted", Settlement.at("{contract}").rewardsMinted())\n'
        answer = run(BROWNIE, "console", "--network", "anvil", variables=home, typed=typed)
    if int(find(r"minted (\d+)", answer)) != THREE_HOMES_REWARD:
        sys.exit(f"The console should show {THREE_HOMES_REWARD} minted:\n{answer}")
    print("Brownie compiled and deployed the contracts, Gridsettle settled on them, and the console agrees.")


def set_up() -> None:
    """Brownie looks for its compiler by name, and cannot download this one."""
    home = install_tool("brownie", "eth-brownie==1.22.2").parent
    solc = home / "solc" / f"solc-v{SOLC_VERSION}"
    solc.parent.mkdir(exist_ok=True)
    solc.unlink(missing_ok=True)
    solc.symlink_to(Path("..", "..", "scripts", "solc.cjs"))


def run(*command: str | Path, variables: Mapping[str, str] | None = None, typed: str = "") -> str:
    print(" ".join(map(str, command)), flush=True)
    environment = os.environ | dict(variables or {})
    done = subprocess.run(command, input=typed, env=environment, cwd=ROOT, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{done.stdout}{done.stderr}That failed with exit code {done.returncode}.")
    return done.stdout


def find(pattern: str, output: str) -> str:
    match = re.search(pattern, output)
    if match is None:
        sys.exit(f"Nothing like `{pattern}` in:\n{output}")
    return match[1]


if __name__ == "__main__":
    main()
