"""One medium and one image serve all the tests."""
import contextlib
import platform
import shutil
from pathlib import Path

import pytest

from station.medium import UNPACKED, make_station
from support.command import ffutool, run
from support.disks import MIB
from support.golden import make_golden, take_stock
from support.qemu import PATIENT_KERNEL


@pytest.fixture(scope="session")
def debian(root):
    if platform.machine() != "x86_64" or not shutil.which("apt-get"):
        pytest.skip("needs Debian's packages for x86-64")


@pytest.fixture(scope="session")
def medium(debian, tmp_path_factory):
    """Without files."""
    folder = tmp_path_factory.mktemp("medium")
    make_station("-o", folder, "--append", PATIENT_KERNEL)
    return folder


def add_loader(esp):
    """Signed, and only in a distribution's folder, where no firmware looks without an entry."""
    Path("grub.cfg").write_text("echo BOOTED-FROM-THE-FLASHED-DISK\nsleep 600\n")
    run("mmd", "-i", esp, "::EFI", "::EFI/debian")
    for file in (UNPACKED / "usr/lib/shim/shimx64.efi.signed", Path("grub.cfg"),
                 UNPACKED / "usr/lib/grub/x86_64-efi-signed/grubx64.efi.signed"):
        run("mcopy", "-i", esp, file, f"::EFI/debian/{file.name.removesuffix('.signed')}")


@pytest.fixture(scope="session")
def golden(medium, tmp_path_factory):
    """A disk laid out as Windows does it. Beside it lie golden.ffu and its signer's signer.pem."""
    folder = tmp_path_factory.mktemp("golden")
    with contextlib.chdir(folder):
        disk = make_golden(folder / "golden.img", 128 * MIB, 2 * MIB, 0)
        add_loader(f"golden.img@@{disk.esp.offset}")
        take_stock(disk)
        run(*"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -subj /CN=Line1 "
            "-keyout signer.key -out signer.pem".split())
        ffutool("capture", "golden.img", "-o", "golden.ffu", "--compress", "xpress")
        ffutool("sign", "golden.ffu", "--key", "signer.key", "--cert", "signer.pem")
    return disk


@pytest.fixture
def image(golden):
    return golden.path.with_suffix(".ffu")
