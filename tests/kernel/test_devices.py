"""Apply on the kernel's own drivers, with udev running. The disks are judged from outside."""
import contextlib
import re
from pathlib import Path

import pytest

from kernel.hardware import FAILING_SECTOR
from support.command import run
from support.disks import (DIRT, MIB, assert_same_partitions, assert_sound_gpt, has_gpt_header,
                           noise, partitions, read)
from support.qemu import wait_until

APPLY = "ffutool apply --yes --progress none"
TRACED = "strace -f -y -o /tmp/opened -e trace=/^open"


def assert_flashed(machine, serial):
    assert_sound_gpt(machine.file(serial))
    assert_same_partitions(machine.file("golden"), machine.file(serial))


def is_untouched(machine, serial):
    return not read(machine.file(serial)).strip(DIRT)


def opened_disks(machine):
    """By the last traced command."""
    calls = machine.run("grep /dev/ /tmp/opened")
    return set(re.findall(r'["<](/dev/(?:[sv]d[a-z]+|nvme\d+n\d+))', calls))


@pytest.mark.parametrize("serial", ["nvme", "sata", "usb"])
def test_a_disk_is_flashed(machine, serial):
    device = machine.device(serial)
    machine.run(f"{APPLY} golden.ffu {device}")
    assert_flashed(machine, serial)
    machine.run(f"ffutool compare golden.ffu {device}")


def test_a_disk_is_flashed_and_grown(machine):
    machine.run(f"{APPLY} golden.ffu {machine.device('grown')} --grow")
    golden, disk = machine.file("golden"), machine.file("grown")
    assert_sound_gpt(disk)
    old, new = partitions(golden), partitions(disk)
    assert (new[1].offset, new[1].size) == (old[1].offset, old[1].size + 16 * MIB)
    for was, part in (old[0], new[0]), (old[2], new[2]):
        assert read(disk, part.offset, part.size) == read(golden, was.offset, was.size)
    Path("volume").write_bytes(read(disk, new[1].offset, new[1].size))
    assert f"/{new[1].size // 1024} blocks" in run("e2fsck", "-fn", "volume").stdout
    run("debugfs", "-R", "dump file file", "volume")
    assert read("file") == noise(MIB)


def test_a_missing_loop_module_is_named_before_the_first_write(machine):
    device = machine.device("noloop")
    module = machine.run("modprobe --show-depends loop").split()[1]
    machine.run(f"modprobe -r loop && mv {module} /tmp/loop.ko")
    try:
        said = machine.run(f"{APPLY} golden.ffu {device} --grow", code=3)
    finally:
        machine.run(f"mv /tmp/loop.ko {module} && modprobe loop")
    assert "modprobe loop" in said
    assert is_untouched(machine, "noloop")


def test_a_host_managed_zoned_disk_is_refused(machine):
    device = machine.device("zoned")
    assert machine.run(f"cat /sys/block/{Path(device).name}/queue/zoned") == "host-managed\n"
    assert "zoned" in machine.run(f"{APPLY} golden.ffu {device}", code=3)
    assert is_untouched(machine, "zoned")


def test_partition_nodes_exist_when_apply_returns_and_stay(machine):
    """A node that went and came back has another inode."""
    device = machine.device("nodes")
    inodes = f"stat -c %i {device}p1 {device}p2 {device}p3"
    for image in "golden.ffu", "other.ffu", "golden.ffu":
        said = machine.run(f"{APPLY} --quiet {image} {device} 2>/tmp/said && {inodes} && "
                           f"sleep 1 && udevadm settle && {inodes}").split()
        assert len(said) == 6 and said[:3] == said[3:]


def test_a_disk_that_is_unplugged_midway_is_called_so(machine):
    device = machine.device("unplugged")
    machine.start(f"{{ head -c 6000000 golden.ffu; read go; tail -c +6000001 golden.ffu; }} | "
                  f"{APPLY} - {device}")
    wait_until(lambda: machine.bytes_written("unplugged") > MIB)
    machine.ask_qemu("device_del", id="unplugged-device")
    machine.type("\n")
    assert "unplugged" in machine.finish(code=4)
    assert not has_gpt_header(machine.file("unplugged"))


def test_a_write_that_fails_is_a_medium_error(machine):
    said = machine.run(f"{APPLY} golden.ffu {machine.device('failing')}", code=4)
    assert f"medium error at sector {FAILING_SECTOR}" in said
    assert not has_gpt_header(machine.file("failing"))


def test_a_second_disk_with_the_same_guid_is_found_without_opening_it(machine):
    first, second = machine.device("first"), machine.device("second")
    assert not re.search(rf"{first}\b", machine.run(f"{APPLY} other.ffu {second}"))
    machine.run(f"{APPLY} other.ffu {first} && udevadm settle")
    assert re.search(rf"warning.*{first}\b", machine.run(f"{TRACED} {APPLY} other.ffu {second}"))
    assert opened_disks(machine) == {second}


@contextlib.contextmanager
def hanging_reads(machine, serial):
    device = machine.device(serial)
    with machine.throttled(serial, bps_rd=1):
        machine.run(f"dd if={device} of=/dev/null bs=4096 count=1 iflag=direct")
        yield


def hanging_writes(machine, serial):
    """From the middle of the image on."""
    return machine.throttled(serial, bps_wr=1, bps_wr_max=3 * MIB)


def test_another_disk_that_hangs_is_left_alone(machine):
    device = machine.device("healthy")
    with hanging_reads(machine, "hanging"):
        machine.run(f"{TRACED} {APPLY} golden.ffu {device}")
    assert opened_disks(machine) == {device}
    assert_flashed(machine, "healthy")


# The kernel lets no process end while it waits for a disk. So the verdict must come while the
# disk hangs, and the exit code once it answers again.
@pytest.mark.parametrize("hang", [hanging_reads, hanging_writes])
def test_the_only_target_is_given_up_when_it_hangs(machine, hang):
    device = machine.device("stalled")
    with hang(machine, "stalled"):
        machine.start(f"exec {APPLY} golden.ffu {device} --stall-timeout 5")
        machine.wait_for(f"{device}.* not answered")
    machine.finish(code=4)
    assert not has_gpt_header(machine.file("stalled"))


@pytest.mark.parametrize("hang", [hanging_reads, hanging_writes])
def test_ctrl_c_ends_an_apply_whose_only_target_hangs(machine, hang):
    device = machine.device("stalled")
    in_flight = f"grep -q '[1-9]' /sys/block/{Path(device).name}/inflight"
    enough = machine.bytes_written("stalled") + 3 * MIB * (hang is hanging_writes)
    with hang(machine, "stalled"):
        machine.start(f"(read go </dev/tty; until {in_flight}; do sleep 0.1; done; echo hangs) & "
                      f"exec {APPLY} golden.ffu {device} --stall-timeout 3600")
        wait_until(lambda: machine.bytes_written("stalled") >= enough)
        machine.type("\n")
        machine.wait_for("hangs")
        machine.type("\x03")
        machine.wait_for("nterrupted")
    machine.finish(code=130)
    assert not has_gpt_header(machine.file("stalled"))
