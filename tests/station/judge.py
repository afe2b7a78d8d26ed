"""Judges a target's file from outside the machine."""
from pathlib import Path

from support.command import ffutool
from support.disks import DIRT, MIB, assert_sound_gpt, dirty, has_gpt_header, read

DISK_SIZE = 192 * MIB


def new_disk(serial: str) -> Path:
    return dirty(f"{serial}.img", DISK_SIZE)


def is_untouched(disk: Path) -> bool:
    return not read(disk).strip(DIRT)


def assert_flashed(image: Path, disk: Path) -> None:
    assert_sound_gpt(disk)
    ffutool("compare", image, disk)


def assert_half_written_without_table(disk: Path) -> None:
    assert read(disk, MIB, DISK_SIZE - 2 * MIB).strip(DIRT + b"\0")
    assert not has_gpt_header(disk) and read(disk, 510, 2) != b"\x55\xaa"
