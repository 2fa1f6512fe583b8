"""Environments for tools whose pinned dependencies would force Gridsettle's own back."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def install_tool(name: str, requirement: str) -> Path:
    """Put `requirement` in `.venv-NAME`, unless it is there, and return that environment's `bin`."""
    home, uv = ROOT / f".venv-{name}", [sys.executable, "-m", "uv", "--quiet"]
    if not (home / "bin" / "python").exists():
        subprocess.run([*uv, "venv", "--python", sys.executable, home], check=True)
    subprocess.run([*uv, "pip", "install", "--python", home, requirement], check=True)
    return home / "bin"
