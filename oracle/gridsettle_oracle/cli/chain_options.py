"""The flags that several commands share."""

import argparse
from pathlib import Path


def add_key_options(parser: argparse.ArgumentParser, needed: str) -> None:
    parser.add_argument(
        "--keys",
        type=Path,
        metavar="DIR",
        help=f"a folder of keystores: {needed}. Without it, the well-known keys of a development chain",
    )
    parser.add_argument(
        "--password-file",
        type=Path,
        metavar="FILE",
        help="holds the keystores' password. Without it, GRIDSETTLE_PASSWORD or a prompt",
    )
