"""The stick under a BIOS, and under UEFI without Secure Boot: by hand, and when things go wrong."""
import shutil
from pathlib import Path

from station.computer import MENU, drive, switched_on, uefi, usb
from station.judge import (DISK_SIZE, assert_flashed, assert_half_written_without_table,
                           is_untouched, new_disk)
from station.medium import STICK_SIZE, assert_clean, files_on, records_on, write_stick
from support.command import ffutool, run
from support.devices import ntfs
from support.disks import MIB, Part, blank, digest, flip, partition, partitions, read, write
from support.screen import DOWN, ENTER, ESCAPE

UNATTENDED = b"mode = unattended\n"


def test_with_two_disks_it_waits_and_a_technician_does_the_rest(medium, image):
    stick = write_stick(medium, "Mode = Unattended\r\n".encode("utf-16"), image)
    nvme, sata, old, first, second = map(new_disk, ["nvme", "sata", "old", "first", "second"])
    with switched_on(*drive("nvme", "nvme"), *drive("sata", "ide-hd"), *usb("stick", boots=True),
                     *usb("old"), "-device", "usb-kbd") as computer:
        screen = computer.screen
        screen.wait_for(r"Choose the disks[\s\S]*NVMe.* nvme\n.*HARDDISK.* sata\n[\s\S]*Esc: back")
        computer.photograph("two-disks")
        computer.press_on_keyboard("down", until="sd.: An internal disk")
        computer.press_on_keyboard("ret", until="Y: overwrite")
        computer.photograph("plan")
        assert is_untouched(sata)
        computer.press_on_keyboard("y", until="Flashing|PASS")
        computer.assert_passes()
        assert_flashed(image, sata)

        screen.press(ENTER, until=MENU)
        computer.photograph("menu")
        screen.press("2", until="Choose the image")
        screen.press(ENTER, until="Y: arm")
        screen.press("y", until="Duplicating: armed")
        computer.plug_in("first")
        computer.plug_in("second")
        screen.wait_for("2 passed, 0 failed|[1-9] failed")
        computer.photograph("duplicate")
        assert_flashed(image, first)
        assert_flashed(image, second)
        screen.press(ESCAPE, until="disarmed")
        screen.press(ESCAPE, until=MENU)

        screen.press("3", until="Choose the disk to capture")
        screen.press(DOWN, until="sd.: An internal disk")
        screen.press(ENTER, until="new image's name")
        screen.press(ENTER)
        computer.assert_passes()
        computer.pull("stick")
        screen.press("7")
        computer.wait_for_power_off()

    assert is_untouched(nvme) and is_untouched(old)
    assert_clean(stick)
    assert sorted(record["serial"] for record in records_on(stick)) == ["first", "sata", "second"]
    with files_on(stick) as folder:
        [captured] = folder.glob("D7-*.ffu")
        ffutool("apply", captured, blank("again.img", DISK_SIZE), "--yes")
    assert_flashed(image, Path("again.img"))


def test_a_damaged_image_fails_and_a_twin_of_the_stick_is_not_guessed_at(medium, image):
    damaged = Path(shutil.copy(image, "damaged.ffu"))
    flip(damaged, damaged.stat().st_size * 3 // 4)
    twin = write_stick(medium, UNATTENDED, image).rename("twin.img")
    stick, before = write_stick(medium, UNATTENDED, damaged), digest(twin)
    disk = blank("nvme.img", DISK_SIZE)  # any other would be spared by a check ahead
    with switched_on(*uefi(secure=False), *drive("nvme", "nvme"), *usb("twin"),
                     *usb("stick", boots=True)) as computer:
        computer.screen.wait_for("2 disks are copies of the same stick")
        computer.pull("twin")
        assert computer.verdict() == "FAIL" and computer.shows("good copy"), computer.screen.text
        computer.photograph("fail")
    assert_half_written_without_table(disk)
    assert [record["ok"] for record in records_on(stick)] == [False]
    assert digest(twin) == before


def test_power_cuts_while_the_stick_grows_and_while_flashing_lose_nothing(medium, image):
    stick, disk = write_stick(medium, UNATTENDED, image), new_disk("nvme")
    small = partitions(stick)[0]
    hardware = [*drive("nvme", "nvme"), *usb("stick", boots=True)]
    with switched_on(*hardware) as computer:
        computer.screen.wait_for("Looking for disks")
        with computer.throttled("stick", bps_wr=MIB // 4):
            computer.wait_until(lambda: computer.bytes_written("stick") > 2 * MIB)
            computer.ask_qemu("stop")
    assert partitions(stick)[0] == small
    assert_clean(stick)

    with switched_on(*hardware) as computer:
        with computer.throttled("nvme", bps_wr=MIB // 4):
            computer.wait_until(lambda: computer.bytes_written("nvme") > 3 * MIB)
            computer.photograph("progress")
            computer.ask_qemu("stop")
    assert_half_written_without_table(disk)
    assert partitions(stick)[0].end == STICK_SIZE

    with switched_on(*hardware) as computer:
        computer.assert_passes()
    assert_flashed(image, disk)


def test_files_are_copied_to_each_file_system_and_another_stick_is_ignored(medium):
    esp, windows, linux = Part(MIB, 8 * MIB), Part(9 * MIB, 16 * MIB), Part(25 * MIB, 32 * MIB)
    partition(blank("three.img", 58 * MIB), [esp, windows, linux])
    for part, command in (esp, "mkfs.fat"), (windows, "mkntfs -FQ"), (linux, "mkfs.ext4"):
        run(*command.split(), blank("volume", part.size))
        write("three.img", part.offset, read("volume"))
    run("mcopy", "-i", "three.img@@1M", "/etc/os-release", "::old.txt")
    ffutool("capture", "three.img", "-o", "three.ffu")
    run("zip", "three.zip", "three.ffu")
    Path("Größe.txt").write_text("copied")
    other = write_stick(medium, b"unknown = key").rename("other.img")
    run("sfdisk", "--disk-id", other, "0x12345678")
    settings = "mode = unattended\nimage = three.zip\ngrow = yes\nafter = poweroff\n" + "".join(
        f"copy = Größe.txt={number}:/new/Größe.txt\n" for number in (1, 2, 3))
    settings += "copy = Größe.txt=1:/old.txt\n"
    stick = write_stick(medium, settings.encode("cp1252"), Path("three.zip"), Path("Größe.txt"))
    disk, before = new_disk("virtio"), digest(other)
    with switched_on(*drive("virtio", "virtio-blk-pci"), *usb("other"),
                     *usb("stick", boots=True)) as computer:
        computer.screen.wait_for("Powering off in|FAIL|Stopped")
        assert computer.shows("PASS"), computer.screen.text
        computer.wait_for_power_off()
    assert_clean(stick)
    assert digest(other) == before

    for name in "::new/*.txt", "::old.txt":
        assert run("mtype", "-i", f"{disk}@@1M", name).stdout == "copied"
    with ntfs(disk, windows) as volume:
        assert read(volume / "new/Größe.txt") == b"copied"
    volume = f"{disk}?offset={linux.offset}"
    assert run("debugfs", "-R", "cat /new/Größe.txt", volume).stdout == "copied"
    assert f"/{partitions(disk)[2].size // 1024} blocks" in run("e2fsck", "-fn", volume).stdout
    assert partitions(disk)[2].size > linux.size
