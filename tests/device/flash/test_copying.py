"""apply --copy: files go onto each target before its table, and are planned like all else."""
import contextlib
import hashlib
import json
import os
import re
from pathlib import Path

import pytest

from support.command import FFUTOOL, ffutool, ffutool_json, ffutool_piped, run, with_stand_in
from support.devices import device_number, loop, ntfs, privately
from support.disks import (EFI_SYSTEM, KIB, MIB, Part, assert_sound_gpt, blank, digest, dirty,
                           has_gpt_header, make_disk, noise, partitions, read, write)
from support.forge import Opened
from support.volumes import make_volume

pytestmark = pytest.mark.usefixtures("root")
MKFS = {"ntfs": "mkntfs -FQq", "ext4": "mkfs.ext4 -q -b 1024", "fat": "mkfs.fat"}
CHECKERS = {"ntfs": "ntfsresize --info -ff", "ext4": "e2fsck -fn", "fat": "fsck.fat -n"}
BOOT, SYSTEM = Part(MIB, MIB, "boot", EFI_SYSTEM), Part(2 * MIB, 8 * MIB, "system")
SIZE = 11 * MIB
ANSWERS = noise(70 * KIB + 5)


def capture(volume, *flags):
    write(make_disk("disk.img", SIZE, [BOOT, SYSTEM]), SYSTEM.offset, read(volume))
    ffutool("capture", "disk.img", "-o", "x.ffu", *flags)
    Path("answers").write_bytes(ANSWERS)
    dirty("target.img", SIZE)


def apply(*flags, piped=False, **options):
    if piped:
        return ffutool_piped("x.ffu", "apply", "-", "target.img", "--yes", *flags, **options)
    return ffutool("apply", "x.ffu", "target.img", "--yes", *flags, **options)


def refusal(*flags, code=3, **options):
    before = digest("target.img")
    message = apply(*flags, code=code, **options).stderr
    assert digest("target.img") == before
    return message


def file_in(kind, path, disk="target.img", number=2):
    """From a volume that passes its checker."""
    part = partitions(disk)[number - 1]
    Path("volume").write_bytes(read(disk, part.offset, part.size))
    run(*CHECKERS[kind].split(), "volume")
    reader = {"ext4": ["debugfs", "-R", f"cat {path}", "volume"],
              "ntfs": ["ntfscat", "-f", "volume", path],
              "fat": ["mtype", "-i", "volume", f"::{path}"]}
    with open("found", "wb") as found:
        run(*reader[kind], stdout=found)
    return read("found")


def without_keys(*keys):
    """As an older ffutool wrote it."""
    opened = Opened.load("x.ffu")
    for key in keys:
        opened.body = opened.body.replace(key.encode(), b"X" * len(key))
    opened.rehash()
    opened.catalog = b""
    opened.save("x.ffu")


@pytest.mark.parametrize("kind, piped", [("ntfs", False), ("ext4", True), ("fat", False)])
def test_files_arrive_and_are_reported(kind, piped):
    capture(make_volume(8, MKFS[kind]))
    Path("drivers/net").mkdir(parents=True)
    Path("drivers/net/card.inf").write_bytes(b"[Version]")
    flags = ["--copy", "answers=os:/Panther/unattend.xml", "--copy", "drivers=system:/Drivers"]
    assert "/Drivers/net/card.inf, from drivers" in apply(*flags, "--dry-run", piped=piped).stdout
    assert "2 files are copied" in apply(*flags, "--report", "log", piped=piped).stdout
    assert_sound_gpt("target.img")
    assert file_in(kind, "/Panther/unattend.xml") == ANSWERS
    assert file_in(kind, "/Drivers/net/card.inf") == b"[Version]"
    assert json.loads(read("log"))["files"][1] == {
        "source": "answers", "partition": 2, "path": "/Panther/unattend.xml",
        "size_bytes": len(ANSWERS), "sha256": hashlib.sha256(ANSWERS).hexdigest()}
    assert "partition 2" in ffutool("compare", "x.ffu", "target.img", code=1).stderr
    ffutool("compare", "x.ffu", "target.img", "--partition", "boot")


@pytest.mark.parametrize("kind, grown", [("ntfs", 0), ("ntfs", 24), ("ext4", 0), ("ext4", 24),
                                         ("fat", 0)])
def test_the_largest_file_that_the_plan_takes_fits(kind, grown):
    capture(make_volume(8, MKFS[kind]))
    dirty("target.img", SIZE + grown * MIB)
    flags = ["--copy", f"{blank('large', 64 * MIB)}=2:/large", *["--grow"] * bool(grown)]
    message = refusal(*flags)
    assert message == refusal(*flags, piped=True)
    free = int(float(re.search(r"will have ([\d.]+) MiB free", message)[1]) * MIB)
    assert free > (5 + grown * 0.8) * MIB
    while apply(*flags, "--dry-run", "--no-precheck", code=None).returncode:
        blank("large", free := free - 16 * KIB)
    Path("large").write_bytes(noise(free))
    apply(*flags)
    assert file_in(kind, "/large") == noise(free)


@pytest.mark.parametrize("piped", [False, True])
def test_a_hibernated_volume_is_refused(piped):
    Path("saved").write_bytes(b"HIBR" + noise(5000))
    run("ntfscp", make_volume(8, MKFS["ntfs"]), "saved", "hiberfil.sys")
    capture("volume")
    assert "hibernated" in refusal("--copy", "answers=2:/a", piped=piped)
    assert "only NTFS, FAT and ext" in refusal("--copy", "answers=1:/a", piped=piped)


def test_what_else_is_refused_ahead():
    capture(make_volume(8, MKFS["ntfs"]), "--exclude-partition", 1)
    assert "missing: cannot open" in refusal("--copy", "missing=2:/a")
    assert "cannot have that name" in refusal("--copy", "answers=2:/a?")
    assert "over 255 bytes" in refusal("--copy", "answers=2:/" + "日" * 86)
    assert "left to the device" in refusal("--copy", "answers=1:/a")
    assert "FILE=PART:/PATH" in refusal("--copy", "answers", code=2)
    assert "has no serial number" in refusal("--copy", "{serial}=2:/a")
    command = [FFUTOOL, "apply", "x.ffu", "target.img", "--yes", "--copy", "answers=2:/a"]
    for script, words in (('mount --bind /dev/null "$(command -v lowntfs-3g)"', "ntfs-3g"),
                          ("mount --bind /dev/null /dev/loop-control", "needs a loop device")):
        assert words in run(*privately(script), *command, code=3).stderr
    assert not has_gpt_header("target.img")


def test_os_is_the_same_from_a_pipe():
    windows, data = Part(MIB, 3 * MIB), Part(4 * MIB, 6 * MIB)
    make_disk("disk.img", SIZE, [windows, data])
    for part in windows, data:
        write("disk.img", part.offset, read(make_volume(part.size // MIB, MKFS["ntfs"])))
    with ntfs("disk.img", windows, options="rw") as root:
        (root / "Windows/System32").mkdir(parents=True)
    ffutool("capture", "disk.img", "-o", "x.ffu")
    Path("answers").write_bytes(ANSWERS)
    apply("--copy", "answers=os:/Windows", piped=True)
    assert file_in("ntfs", "/Windows/answers", number=1) == ANSWERS
    assert "partition 1 is restored" in apply("--partition", "os", piped=True).stdout
    without_keys("SystemPartition")
    assert "give a number" in refusal("--partition", "os", piped=True)


def test_a_pipe_with_an_older_manifest():
    capture(make_volume(8, MKFS["ext4"]))
    without_keys("TableBytes", "FreeBytes", "ClusterBytes", "SystemPartition")
    assert "by its manifest" in refusal("--copy", f"{blank('large', 8 * MIB)}=2:/a", piped=True)
    assert "only after writing" in apply("--copy", "answers=os:/a", piped=True).stderr
    assert file_in("ext4", "/a") == ANSWERS


def test_a_volume_that_is_not_as_promised_gets_no_table():
    run("debugfs", "-w", "-R", "ssv state 0", make_volume(8, MKFS["ext4"]))
    capture("volume")
    without_keys("ChangeObstacle", "UsedSectors")
    assert "cannot be changed" in apply("--copy", "answers=2:/a", piped=True, code=4).stderr
    assert not has_gpt_header("target.img")


def test_a_file_that_does_not_read_back_leaves_no_table_or_no_volume():
    capture(make_volume(8, MKFS["fat"]))
    real = run("sh", "-c", "command -v mcopy").stdout.strip()
    # Behind the loop device's back, so that only a reader with an empty cache notices.
    spoiling = with_stand_in("mcopy", f"""
        {real} "$@" || exit
        [ "$3" = -m ] || exit 0
        sync "$2"
        at=$(grep -abo marker target.img | cut -d: -f1)
        printf X | dd of=target.img bs=1 seek="$at" conv=notrunc""")
    Path("answers").write_bytes(ANSWERS + b"marker")
    flags = ["--copy", "answers=2:/a"]
    result = apply(*flags, "--json", env=spoiling, code=1)
    assert "does not read back" in result.stderr and not has_gpt_header("target.img")
    assert json.loads(result.stdout)["targets"][0]["files"][0]["sha256"] is None
    apply(*flags, "--no-readback", env=spoiling)
    apply(*flags, "--partition", 2, env=spoiling, code=1)
    assert_sound_gpt("target.img")
    run("blkid", "--probe", "--offset", SYSTEM.offset, "--size", SYSTEM.size, "target.img", code=2)
    assert "leaves it as it is" in refusal(*flags, "--partition", 1, code=2)
    apply(*flags, "--partition", 2)
    assert file_in("fat", "/a") == ANSWERS + b"marker"


def with_serials(serials):
    """A loop device has none, so each is staged in a private view of /sys."""
    staged = Path("block")
    staged.mkdir()
    for entry in Path("/sys/dev/block").iterdir():
        (staged / entry.name).symlink_to(entry.resolve())
    for device, serial in serials.items():
        folder = staged / device_number(device)
        real = folder.resolve()
        folder.unlink()
        folder.mkdir()
        for entry in real.iterdir():
            (folder / entry.name).symlink_to(entry)
        (folder / "serial").write_text(f"{serial}\n")
    return privately(f"mount --bind {staged} /sys/dev/block")


def test_each_target_gets_the_file_of_its_serial_number():
    capture(make_volume(8, MKFS["fat"]))
    serials = ["A1", "B 2=1:{serial}", "../units/A1", "..", "a\\b", "a\x1bb", "", "no file", "twin",
               "twin"]
    for serial in set(serials) - {"no file"}:
        os.makedirs(f"units/{serial}", exist_ok=True)
        Path(f"units/{serial}/key").write_text(serial.removeprefix("../units/"))
    with contextlib.ExitStack() as stack:
        devices = [stack.enter_context(loop(blank(f"{index}.img", SIZE)))
                   for index in range(len(serials))]
        result = run(*with_serials(dict(zip(devices, serials))), FFUTOOL, "apply", "x.ffu",
                     *devices, "-y", "--json", "--copy", "units/{serial}/key=2:/key", code=4)
    rows = json.loads(result.stdout)["targets"]
    assert [row["serial"] for row in rows] == serials and "\x1b" not in result.stderr
    for index, (row, serial) in enumerate(zip(rows, serials)):
        if index < 2:
            assert file_in("fat", "/key", f"{index}.img") == serial.encode()
        else:
            assert row["result"] == "refused" and not any(read(f"{index}.img").strip(b"\0"))
    assert all("cannot be part of a file's name" in row["error"]["message"] for row in rows[2:6])


def test_a_device_with_large_sectors():
    make_disk("disk.img", SIZE, [BOOT, SYSTEM], sector=4096)
    write("disk.img", SYSTEM.offset, read(make_volume(8, "mkntfs -FQq -s 4096")))
    ffutool("capture", "disk.img", "-o", "x.ffu")
    Path("answers").write_bytes(ANSWERS)
    with loop(dirty("target.img", 2 * SIZE), 4096) as device:
        result = ffutool_json("apply", "x.ffu", device, "-y", "--grow", "--copy", "answers=os:/")
    assert result["targets"][0]["file_system_grown"]
    with ntfs("target.img", partitions("target.img", 4096)[1], 4096) as root:
        assert read(root / "answers") == ANSWERS
