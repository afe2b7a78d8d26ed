"""apply --partition onto a disk that has grown since: volumes move, and fill their partitions."""
import struct
from pathlib import Path

import pytest

from support.command import ffutool, ffutool_json, ffutool_piped, run, with_stand_in
from support.devices import loop
from support.disks import DIRT, MIB, Part, blank, digest, make_disk, noise, partitions, read, write
from support.volumes import make_volume

pytestmark = pytest.mark.usefixtures("root")
SYSTEM, RESCUE = Part(MIB, 12 * MIB, "system"), Part(13 * MIB, 3 * MIB, "rescue")
CONTENT = noise(100_000)


def ntfs_with(name, content, mib=12, sector=512):
    Path("file").write_bytes(content)
    run("ntfscp", make_volume(mib, f"mkntfs -FQq -s {sector}"), "file", name)
    return read("volume")


def capture(system, sector=512):
    write(make_disk("disk.img", 17 * MIB, [SYSTEM, RESCUE], sector=sector), MIB, system)
    write("disk.img", RESCUE.offset, ntfs_with("kept", CONTENT, 3, sector))
    ffutool("capture", "disk.img", "-o", "x.ffu")


def larger_target(system_mib=20, rescue_mib=3):
    parts = [Part(MIB, system_mib * MIB, "system"), Part(24 * MIB, rescue_mib * MIB, "rescue")]
    make_disk("target.img", 32 * MIB, parts)
    return parts


def assert_fills(part, sector=512):
    volume = Path("volume")
    volume.write_bytes(read("target.img", part.offset, part.size))
    run("ntfsresize", "--info", "--force", volume)
    with open("found", "wb") as found:
        run("ntfscat", "-f", volume, "kept", stdout=found)
    assert read("found") == CONTENT
    boot = read(volume, 0, 512)
    assert part.size - struct.unpack_from("<Q", boot, 40)[0] * sector <= 4096
    assert read(volume, part.size - sector, 512) == boot
    return struct.unpack_from("<I", boot, 28)[0] * sector


@pytest.mark.parametrize("sector, optimized", [(512, False), (512, True), (4096, False)])
def test_onto_a_disk_that_was_grown(sector, optimized):
    capture(ntfs_with("kept", CONTENT, sector=sector), sector)
    if optimized:
        ffutool("optimize", "x.ffu", "-o", "x.ffu", "--force")
    with loop(blank("target.img", 32 * MIB), sector) as device:
        ffutool("apply", "x.ffu", device, "--yes", "--grow")
        system, rescue = partitions("target.img", sector)
        for part in system, rescue:
            write("target.img", part.offset, DIRT * part.size)
        before = read("target.img")
        ffutool_piped("x.ffu", "apply", "-", device, "--yes", "--partition", "rescue")
        assert read("target.img", 0, rescue.offset) == before[:rescue.offset]
        result = ffutool_json("apply", "x.ffu", device, "--yes", "--partition", "system")
        assert result["targets"][0]["file_system_grown"] and not result["warnings"]
        assert "cannot be compared" in ffutool("compare", "x.ffu", device).stdout
        assert "those partitions of the image (" in ffutool("compare", "x.ffu", device,
                                                            "--partition", 2).stdout
    assert_fills(system, sector)
    assert assert_fills(rescue, sector) == rescue.offset != RESCUE.offset
    assert read("target.img", rescue.end) == before[rescue.end:]


def test_two_volumes_grow_and_one_has_moved_too():
    capture(ntfs_with("kept", CONTENT))
    system, rescue = larger_target(rescue_mib=6)
    both = ["--partition", 1, "--partition", 2]
    ffutool("apply", "x.ffu", "target.img", "--yes", *both)
    assert_fills(system)
    assert assert_fills(rescue) == rescue.offset
    ffutool("compare", "x.ffu", "target.img", *both)
    write("target.img", rescue.offset, bytes(512))
    ffutool("compare", "x.ffu", "target.img", *both, code=1)


def test_a_volume_that_cannot_grow_stays_small_unless_growth_is_demanded():
    volume = ntfs_with("hiberfil.sys", b"HIBR" + noise(5000))
    capture(volume)
    larger_target()
    before, command = digest("target.img"), ["apply", "x.ffu", "target.img", "-y", "--partition", 1]
    assert "hibernated" in ffutool(*command, "--grow", code=3).stderr
    assert digest("target.img") == before
    warning = ffutool(*command).stderr
    assert "fills only 12.0 MiB" in warning and "hibernated" in warning
    assert read("target.img", MIB, SYSTEM.size) == volume
    ffutool("compare", "x.ffu", "target.img", "--partition", 1)


@pytest.mark.parametrize("ending, code", [("exit 1", 4), ("kill -INT $PPID; sleep 60", 130)])
def test_growth_that_ends_midway_leaves_no_volume(ending, code):
    capture(ntfs_with("kept", CONTENT))
    larger_target()
    failing = with_stand_in("ntfsresize", f"""
        for last; do :; done
        dd if=/dev/urandom of="$last" bs=4096 seek=400 count=1 conv=fsync
        {ending}""")
    result = ffutool("apply", "x.ffu", "target.img", "-y", "--partition", 1, env=failing, code=code)
    assert "partition 1 of target.img cannot be used" in result.stderr
    run("blkid", "--probe", "--offset", MIB, "--size", 20 * MIB, "target.img", code=2)
