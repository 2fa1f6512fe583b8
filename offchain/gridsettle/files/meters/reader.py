"""One meter's exports, whatever their format, as energy in the market's intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path

from gridsettle.errors import InputError
from gridsettle.files.clock import local_text
from gridsettle.files.meters.channels import Channel, NoReadings, read_channels
from gridsettle.files.meters.eiep import is_eiep, with_headings
from gridsettle.files.meters.green_button import green_button_channels
from gridsettle.files.meters.nem12 import is_nem12, nem12_channels
from gridsettle.files.meters.options import MeterOptions
from gridsettle.files.meters.series import Register, overlay
from gridsettle.files.meters.tabular import table_channels
from gridsettle.files.table import read_sheets
from gridsettle.files.wording import counted
from gridsettle.files.xml import is_xml


@dataclass(frozen=True)
class Meter:
    registers: dict[str, Register]  # by direction; only those that the files have
    accounts: tuple[str, ...]  # how each file was read
    warnings: tuple[str, ...]


def read_meter(files: Sequence[tuple[Path, MeterOptions]], zone: tzinfo, step: int) -> Meter:
    """Where files overlap, the one named later holds, so that a correction can be added to the list."""
    registers: dict[str, Register] = {}
    accounts, warnings = [], []
    for path, options in files:
        try:
            form, channels = _channels(path, zone, options)
        except NoReadings:
            warnings.append(f"{path.name} has headings but no readings")
            continue
        if not channels:
            raise InputError(path, "it holds no active electrical energy")
        found, notes = read_channels(path, channels, options, step)
        accounts.append(f"{path.name}: {'; '.join([form, *notes])}")
        for direction, register in found.items():
            if direction in registers:
                register, differ = overlay(registers[direction], register)
                if len(differ):
                    warnings.append(
                        f"{path.name} disagrees with an earlier file on the {direction} of "
                        f"{counted(len(differ), 'interval')}, first at {local_text(differ[0], zone)}; "
                        f"{path.name} holds, as it is named later"
                    )
            registers[direction] = register
    if len(flows := set(registers) - {"generation"}) == 1:
        accounts[-1] += f"; there is no {'export' if 'import' in flows else 'import'}, so that is 0"
    return Meter(registers, tuple(accounts), tuple(warnings))


def _channels(path: Path, zone: tzinfo, options: MeterOptions) -> tuple[str, list[Channel]]:
    if is_xml(path):
        return "XML", green_button_channels(path, options.unit)
    sheets = read_sheets(path)
    if is_nem12(sheets[0]):
        return sheets[0].form, nem12_channels(sheets[0])
    if is_eiep(sheets[0]):
        sheets, options = [with_headings(sheets[0])], replace(options, date_order=options.date_order or "dmy")
    return sheets[0].form, table_channels(sheets, zone, options)
