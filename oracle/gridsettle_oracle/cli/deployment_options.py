"""The flags by which `wallet` and `admin` find their market."""

import argparse
import os
from pathlib import Path


def add_setting(parser: argparse.ArgumentParser, name: str, metavar: str, purpose: str) -> None:
    """A flag that seldom changes, and so can be left in the environment."""
    variable = f"GRIDSETTLE_{name.upper()}"
    parser.add_argument(
        f"--{name}",
        type=str if metavar == "URL" else Path,
        default=os.environ.get(variable) or None,
        metavar=metavar,
        help=f"{purpose} (or set {variable})",
    )


def add_deployment_options(parser: argparse.ArgumentParser) -> None:
    add_setting(parser, "deployment", "PATH", "a deployment.json, or the folder of a run or an oracle")
    add_setting(parser, "rpc", "URL", "the node, which a folder knows by itself")
