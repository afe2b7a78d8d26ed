"""Loop devices and mounts that a test sets up for itself, and always takes down."""
import contextlib
import ctypes
import hashlib
import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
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
def ntfs(disk: File, part: Part | None, sector: int = 512, options: str = "ro") -> Iterator[Path]:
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


def privately(script: str) -> list[str]:
    """Words that run a command in a mount namespace of its own, after a script has set that up."""
    return ["unshare", "--mount", "sh", "-ec", f'{script}\nexec "$@"', "sh"]


def device_number(device: str) -> str:
    number = os.stat(device).st_rdev
    return f"{os.major(number)}:{os.minor(number)}"


def with_udev_database(*devices: str) -> list[str]:
    """As privately(), with what udev would have noted: blkid's findings."""
    folder = Path(tempfile.mkdtemp(dir="."), "udev/data")
    folder.mkdir(parents=True)
    for device in devices:
        found = run("blkid", "--probe", "--output", "udev", device).stdout.splitlines()
        (folder / f"b{device_number(device)}").write_text("".join(f"E:{x}\n" for x in found))
    return privately(f"mount --bind {folder.parents[1]} /run")


@contextlib.contextmanager
def watching_opens(path: str, only_for_writing: bool = False) -> Iterator[Callable[[], bool]]:
    """Gives a function that says whether the file was opened and closed since it was last asked."""
    in_close_write, in_close = 0x08, 0x18
    libc = ctypes.CDLL(None)
    watcher = libc.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC)
    events = in_close_write if only_for_writing else in_close
    assert libc.inotify_add_watch(watcher, path.encode(), events) >= 0

    def was_opened() -> bool:
        try:
            return bool(os.read(watcher, 1 << 20))
        except BlockingIOError:
            return False

    try:
        yield was_opened
    finally:
        os.close(watcher)
