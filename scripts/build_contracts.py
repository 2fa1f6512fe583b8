"""Compile the contracts into the package's artifacts, or with --check, fail if those are out of date.

Needs `npm install`. The settings are foundry.toml's, so the forge tests run the bytecode that is shipped.
"""

import argparse
import json
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
ARTIFACTS = ROOT / "oracle" / "gridsettle_oracle" / "artifacts"
CONTRACTS = ("Settlement", "Registry", "NRGcoin", "ScheduleRules")
MAX_RUNTIME_BYTES = 24_576  # EIP-170
MAX_CREATION_BYTES = 49_152  # EIP-3860

Json = dict[str, Any]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="write nothing; exit 1 if an artifact differs")
    check = parser.parse_args().check
    compiled = compile_contracts()
    texts = {ARTIFACTS / f"{name}.json": artifact_text(name, compiled) for name in CONTRACTS}
    stale = [path for path, text in texts.items() if not path.exists() or path.read_text("utf-8") != text]
    if check and stale:
        names = ", ".join(path.name for path in stale)
        sys.exit(f"out of date: {names}. Run: python scripts/build_contracts.py")
    for path in stale:
        path.write_text(texts[path], "utf-8")
        print(f"wrote {path.relative_to(ROOT)}")
    print("The artifacts match the contracts' source.")


def compile_contracts() -> Json:
    config = tomllib.loads((ROOT / "foundry.toml").read_text("utf-8"))["profile"]["default"]
    paths = [f"contracts/{name}.sol" for name in CONTRACTS]
    wanted = ["abi", "evm.bytecode.object", "evm.deployedBytecode", "storageLayout"]
    request = {
        "language": "Solidity",
        "sources": {path: {"content": (ROOT / path).read_text("utf-8")} for path in paths},
        "settings": {
            "remappings": config["remappings"],
            "evmVersion": config["evm_version"],
            "optimizer": {"enabled": config["optimizer"], "runs": config["optimizer_runs"]},
            "metadata": {"bytecodeHash": config["bytecode_hash"], "appendCBOR": config["cbor_metadata"]},
            "outputSelection": {path: {"*": wanted} for path in paths},
        },
    }
    command = ["node", config["solc"], "--standard-json"]
    run = subprocess.run(command, input=json.dumps(request), cwd=ROOT, capture_output=True, encoding="utf-8")
    if run.returncode:
        sys.exit(f"The compiler did not start. Has `npm install` been run?\n{run.stderr}")
    output = json.loads(run.stdout)
    errors = [note["formattedMessage"] for note in output.get("errors", ()) if note["severity"] == "error"]
    if errors:
        sys.exit("\n".join(errors))
    return output["contracts"]


def artifact_text(name: str, compiled: Json) -> str:
    """Only what stays the same when a comment or a path changes."""
    contract = compiled[f"contracts/{name}.sol"][name]
    creation, runtime = contract["evm"]["bytecode"]["object"], contract["evm"]["deployedBytecode"]
    if len(runtime["object"]) // 2 > MAX_RUNTIME_BYTES or len(creation) // 2 > MAX_CREATION_BYTES:
        sys.exit(f"{name} is too large to deploy: {len(runtime['object']) // 2} bytes of runtime code")
    places = runtime["immutableReferences"].values()
    artifact = {
        "abi": contract["abi"],
        "bytecode": f"0x{creation}",
        "runtime": f"0x{runtime['object']}",
        "immutables": sorted(place["start"] for each in places for place in each),
        "slots": {item["label"]: int(item["slot"]) for item in contract["storageLayout"]["storage"]},
    }
    return json.dumps(artifact, indent=1) + "\n"


if __name__ == "__main__":
    main()
