"""Loop devices and mounts that a test sets up for itself, and always takes down."""
import contextlib
import hashlib
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from support.command import run
from support.disks import File, Part


@contextlib.contextmanager
def loop(path: File, sector: int = 512, part: Part | None = None, *options: str) -> Iterator[str]:
    window = ["--offset", part.offset, "--sizelimit", part.size] if part else []
    device = run(
        "losetup", "--find", "--show", "--sector-size", sector, *window, *options, path
    ).stdout.strip()
    try:
        yield device
    finally:
        run("partx", "--delete", device, code=None)
        run("blockdev", "--setrw", device, code=None)
        run("losetup", "--detach", device)


@contextlib.contextmanager
def mounted(device: File, *options: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(dir=".", prefix="mount point ") as folder:
        run("mount", *options, device, folder)
        try:
            yield Path(folder).resolve()
        finally:
            run("umount", folder)


@contextlib.contextmanager
def ntfs(disk: File, part: Part, sector: int = 512, options: str = "ro") -> Iterator[Path]:
    """Returns only when ntfs-3g has written everything and ended."""
    with loop(disk, sector, part) as device, tempfile.TemporaryDirectory(dir=".") as folder:
        command = ["ntfs-3g", "-o", f"no_detach,{options}", device, folder]
        with subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as driver:
            while not os.path.ismount(folder):
                assert driver.poll() is None, "ntfs-3g refused the volume"
                time.sleep(0.02)
            try:
                yield Path(folder).resolve()
            finally:
                run("umount", folder)


def file_digests(folder: Path) -> dict[Path, str]:
    return {
        path.relative_to(folder): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in folder.rglob("*")
        if path.is_file()
    }


def is_held_exclusively(device: str) -> bool:
    try:
        os.close(os.open(device, os.O_RDONLY | os.O_EXCL))
        return False
    except OSError:
        return True
