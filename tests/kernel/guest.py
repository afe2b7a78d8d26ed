"""Puts together the guest's kernel and initramfs from Debian's packages, installing none."""
import lzma
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from support.command import FFUTOOL, ROOT, run

UNPACKED = ROOT / "build/kernel"
PACKAGES = ["busybox", "udev", "kmod", "libkmod2"]
MODULES = ["nvme", "ahci", "sd_mod", "xhci-pci", "usb-storage", "virtio_pci", "virtio_blk", "loop",
           "fuse", "vfat", "nls_cp437", "nls_ascii", "nls_utf8"]
FROM_PACKAGES = ["bin/busybox", "bin/kmod", "bin/udevadm", "lib/udev/ata_id", "lib/udev/scsi_id"]
FROM_THIS_MACHINE = ["e2fsck", "resize2fs", "tune2fs", "dumpe2fs", "ntfsresize", "strace",
                     "fsck.fat"]
UDEV_RULES = ["50-udev-default", "60-block", "60-persistent-storage", "80-drivers"]


def unpack_packages() -> None:
    """Once; delete build/kernel to get newer ones."""
    if UNPACKED.exists():
        return
    UNPACKED.parent.mkdir(exist_ok=True)
    if os.geteuid() == 0:  # an old list may name a kernel that Debian has withdrawn
        run("apt-get", "update", code=None)
    with tempfile.TemporaryDirectory(dir=UNPACKED.parent) as folder:
        depends = run("apt-cache", "depends", "linux-image-amd64").stdout
        kernel = re.findall(r"linux-image-\d\S+", depends)[0]
        run("apt-get", "download", kernel, *PACKAGES, cwd=folder)
        root = Path(folder, "root")
        for package in Path(folder).glob("*.deb"):
            run("dpkg", "-x", package, root)
        (root / "bin/depmod").symlink_to("kmod")
        run(root / "bin/depmod", "--basedir", root, kernel.removeprefix("linux-image-"),
            env=with_unpacked_libraries(root))
        # An emulated processor takes many seconds to unpack the kernel, so that is done here.
        packed = next(root.glob("boot/vmlinuz-*")).read_bytes()
        start = packed.index(b"\xfd7zXZ\0\0")
        (root / "vmlinux").write_bytes(lzma.LZMADecompressor().decompress(packed[start:]))
        root.rename(UNPACKED)


def with_unpacked_libraries(root: Path) -> dict[str, str]:
    return os.environ | {"LD_LIBRARY_PATH": str(root / "usr/lib/x86_64-linux-gnu")}


def copy(source: Path, destination: Path) -> None:
    destination.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(source, destination)


def copy_program(program: Path, name: str, root: Path) -> None:
    copy(program, root / name)
    listing = run("ldd", program, env=with_unpacked_libraries(UNPACKED)).stdout
    for library in map(Path, re.findall(r"(/.*) \(0x", listing)):
        folder = "lib64" if library.name.startswith("ld-linux") else "lib/x86_64-linux-gnu"
        copy(library, root / folder / library.name)


def copy_modules(root: Path) -> None:
    folder = next(UNPACKED.glob("lib/modules/*"))
    names = ["modules.builtin", "modules.builtin.modinfo", "modules.order"]
    for line in (folder / "modules.dep").read_text().splitlines():
        module, _, needed = line.partition(":")
        # sd_mod and nvme ask for their checksums by name, and list no module for them.
        if Path(module).stem in MODULES or re.search(r"crypto/crc.*(generic|common)", module):
            names += [module, *needed.split()]
    for name in names:
        copy(folder / name, root / "lib/modules" / folder.name / name)


def make_initramfs(output: Path, files: list[Path]) -> None:
    """The files are put in the guest's top folder, where its commands run."""
    with tempfile.TemporaryDirectory(dir=output.parent) as folder:
        root = Path(folder)
        for name in "dev", "proc", "sys", "run", "tmp", "sbin", "usr/bin", "etc", "lib/systemd":
            (root / name).mkdir(parents=True)
        for file in Path(__file__).with_name("init"), *files:
            copy(file, root / file.name)
        copy_program(FFUTOOL, "bin/ffutool", root)
        for name in FROM_PACKAGES:
            copy_program(UNPACKED / name, name, root)
        for name in FROM_THIS_MACHINE:
            copy_program(Path(shutil.which(name) or name), f"sbin/{name}", root)
        for name in UDEV_RULES:
            rules = f"lib/udev/rules.d/{name}.rules"
            copy(UNPACKED / rules, root / rules)
        copy_modules(root)
        (root / "lib/systemd/systemd-udevd").symlink_to("/bin/udevadm")
        for name in "modprobe", "depmod":
            (root / "sbin" / name).symlink_to("/bin/kmod")
        names = "".join(f"{path.relative_to(root)}\n" for path in sorted(root.rglob("*")))
        with output.open("wb") as archive:
            subprocess.run([UNPACKED / "bin/busybox", "cpio", "-o", "-H", "newc"], cwd=root,
                           input=names.encode(), stdout=archive, check=True)
