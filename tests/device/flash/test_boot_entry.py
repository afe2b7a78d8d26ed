"""apply --boot-entry, with a folder for UEFI's variables, judged by efibootmgr."""
import json
import os
import re
from pathlib import Path

import pytest

from support.boot_data import put_files
from support.command import FFUTOOL, ffutool, run
from support.disks import EFI_SYSTEM, MIB, Part, blank, has_gpt_header, make_disk, table
from support.mock_machine import MockMachine

pytestmark = pytest.mark.usefixtures("root")

SIZE = 8 * MIB
WINDOWS, FALLBACK = "EFI/Microsoft/Boot/bootmgfw.efi", "efi/boot/bootx64.efi"


def image_with(loaders, label="gpt"):
    system = Part(2 * MIB, 4 * MIB, "esp", EFI_SYSTEM if label == "gpt" else "ef")
    make_disk("golden.img", SIZE, [Part(MIB, MIB), system], label)
    run("mkfs.fat", "--offset", system.offset // 512, "golden.img", system.size // 1024)
    put_files(Path("esp"), dict.fromkeys(loaders, b"MZ"))
    run("mcopy", "-s", "-i", f"golden.img@@{system.offset}", *Path("esp").iterdir(), "::")
    ffutool("capture", "golden.img", "-o", "x.ffu")


def apply(machine, *words, code=0):
    return run(*machine.inside(), FFUTOOL, "apply", "x.ffu", "--yes", "--boot-entry", *words,
               code=code)


def entries(machine):
    env = os.environ | {"EFIVARFS_PATH": f"{machine.variables}/"}
    return run("efibootmgr", "-v", env=env).stdout


@pytest.mark.parametrize("label, loaders, title, path", [
    ("gpt", [FALLBACK, "EFI/debian/grubx64.efi", WINDOWS], "Windows Boot Manager", WINDOWS),
    ("gpt", [FALLBACK, "EFI/OEM/x", "EFI/almalinux/grubx64.efi", "EFI/almalinux/shimx64.efi"],
     "almalinux", "EFI/almalinux/shimx64.efi"),
    ("dos", [FALLBACK], "UEFI OS", "EFI/BOOT/BOOTX64.EFI"),
])
def test_the_loader_comes_first_and_only_once(label, loaders, title, path):
    image_with(loaders, label)
    with MockMachine() as machine:
        machine.variable("Boot0000").write_bytes(b"\7\0\0\0\1\0\0\0\4\0A\0\0\0\x7f\xff\4\0")
        machine.variable("BootOrder").write_bytes(b"\7\0\0\0\0\0")
        disk = machine.plug("nvme", "A", SIZE)
        apply(machine, disk.device, "--dry-run")
        assert "Boot0001" not in entries(machine)
        for _ in range(2):
            result = json.loads(apply(machine, disk.device, "--json").stdout)
            assert result["targets"][0]["boot_entry"].startswith("Boot0001")
        found = table(disk.file)
        name = f"GPT,{found['partitions'][1]['uuid']}" if label == "gpt" else f"MBR,{found['id']}"
        place = f"HD(2,{name},0x1000,0x2000)/File(\\{path.replace('/', chr(92))})"
        listing = entries(machine)
    assert "BootOrder: 0001,0000" in listing and "Boot0002" not in listing
    line = re.search(r"Boot0001\* (.*)\t(.*)", listing)
    assert line[1] == title and line[2].lower() == place.lower().replace(",0x0", ",0x")


def test_without_a_loader_it_warns():
    image_with(["EFI/BOOT/BOOTAA64.EFI"])
    with MockMachine() as machine:
        assert "no boot entry" in apply(machine, machine.plug("sata", "A", SIZE).device).stderr
        assert not machine.variable("BootOrder").exists()


def test_what_can_be_foreseen_is_refused_ahead():
    image_with([FALLBACK])
    with MockMachine(has_uefi=False) as machine:
        first, second = (machine.plug("sata", serial, SIZE) for serial in "AB")
        assert "not started by UEFI" in apply(machine, first.device, code=3).stderr
        machine.variables.mkdir(parents=True)
        assert "mount -t efivarfs" in apply(machine, first.device, code=3).stderr
        assert "one target" in apply(machine, first.device, second.device, code=2).stderr
        assert "is no disk" in apply(machine, blank("file", SIZE), code=3).stderr
    assert not any(map(has_gpt_header, (first.file, second.file, "file")))


def test_a_firmware_that_refuses_fails_the_job_and_leaves_the_disk_whole():
    image_with([FALLBACK])
    with MockMachine() as machine:
        machine.variable("BootOrder").symlink_to("/dev/full")
        disk = machine.plug("sata", "A", SIZE)
        assert "has no boot entry" in apply(machine, disk.device, code=4).stderr
    ffutool("compare", "x.ffu", disk.file)
