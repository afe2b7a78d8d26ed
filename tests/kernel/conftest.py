"""One boot serves all the tests, and each test has disks of its own."""
import contextlib
import platform
import shutil
from pathlib import Path

import pytest

from kernel.guest import make_initramfs, unpack_packages
from kernel.hardware import make_hardware
from kernel.machine import booted
from support.command import ffutool, run
from support.disks import EFI_SYSTEM, MIB, RECOVERY, Part, make_disk, noise, small_disk


def make_images():
    """golden.ffu has an ext4 between two partitions of noise; other.ffu has another GUID."""
    make_disk("golden.img", 16 * MIB, [Part(MIB, 6 * MIB, "boot", EFI_SYSTEM),
                                       Part(7 * MIB, 7 * MIB, "root"),
                                       Part(14 * MIB, MIB, "rescue", RECOVERY)])
    Path("files").mkdir()
    Path("files/file").write_bytes(noise(MIB))
    run("mke2fs", "-t", "ext4", "-d", "files", "-E", f"offset={7 * MIB}", "golden.img", "7M")
    ffutool("capture", "golden.img", "-o", "golden.ffu", "--all-blocks")
    ffutool("capture", small_disk(), "-o", "other.ffu")
    run("mkfs.fat", "-C", "fat.img", 4096)
    ffutool("capture", "fat.img", "-o", "fat.ffu")
    return [Path("golden.ffu"), Path("other.ffu"), Path("fat.ffu")]


@pytest.fixture(scope="session")
def running_machine(tmp_path_factory):
    if platform.machine() != "x86_64" or not shutil.which("apt-get"):
        pytest.skip("needs Debian's packages for x86-64")
    folder = tmp_path_factory.mktemp("machine")
    unpack_packages()
    with contextlib.chdir(folder):
        make_initramfs(folder / "initramfs", make_images())
        disks = make_hardware()
    with booted(folder, folder / "initramfs", disks) as machine:
        yield machine


@pytest.fixture
def machine(running_machine):
    yield running_machine
    if running_machine.is_busy:  # a failed test must not fail the next
        running_machine.type("\x03")
        running_machine.finish(code=None)
