"""Builds the medium, and handles a stick as a technician would."""
import contextlib
import json
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from support.command import FFUTOOL, ROOT, Result, run
from support.devices import loop, mounted
from support.disks import MIB, partitions, read

UNPACKED = ROOT / "build/roots/station-linux-image-amd64"
STICK_SIZE = 1024 * MIB


def make_station(*arguments: object, code: int = 0) -> Result:
    return run(ROOT / "scripts/make-station", "--ffutool", FFUTOOL, *arguments, code=code)


@contextlib.contextmanager
def files_on(stick: Path) -> Iterator[Path]:
    """The partition in the table's first entry, which is all that older Windows shows."""
    with loop(stick, part=partitions(stick)[0]) as device:
        with mounted(device, "-t", "exfat-fuse") as folder:
            yield folder


def write_stick(medium: Path, settings: bytes, *files: Path) -> Path:
    """stick.img, which is larger than the image, with the files dragged onto it."""
    stick = Path(shutil.copy(medium / "station.img", "stick.img"))
    os.truncate(stick, max(STICK_SIZE, stick.stat().st_size))
    with files_on(stick) as folder:
        (folder / "station.ini").write_bytes(settings)
        for file in files:
            shutil.copyfile(file, folder / file.name)
    return stick


def assert_clean(stick: Path) -> None:
    """Windows offers to repair a volume that is marked as dirty, which fsck.exfat lets pass."""
    part = partitions(stick)[0]
    volume_flags = read(stick, part.offset + 106, 1)[0]
    assert not volume_flags & 2
    with loop(stick, part=part) as device:
        assert "clean" in run("fsck.exfat", "-n", device).stdout


def records_on(stick: Path) -> list[Any]:
    with files_on(stick) as folder:
        records = folder / "station-records.jsonl"
        return list(map(json.loads, records.read_text().splitlines())) if records.exists() else []
