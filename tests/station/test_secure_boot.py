"""The main path: a stick, Secure Boot, and nobody at the keyboard."""
from station.computer import MENU, SERIAL, drive, switched_on, uefi, usb
from station.judge import DISK_SIZE, new_disk
from station.medium import STICK_SIZE, assert_clean, files_on, records_on, write_stick
from support.command import ffutool_json
from support.devices import loop
from support.disks import MIB, digest, partitions
from support.golden import assert_intact
from support.screen import ESCAPE

SETTINGS = b"mode = unattended\r\ngrow = yes\r\ntrust = signer.pem\r\nafter = wait\r\n"


def test_the_medium_is_small_and_starts_nothing_by_itself(medium):
    assert (medium / "station.img").stat().st_size < 100 * MIB
    with files_on(medium / "station.img") as folder:
        lines = (folder / "station.ini").read_text().splitlines()
    assert {line[:1] for line in lines} == {"#", ""}


def test_a_machine_is_flashed_once_and_then_boots(medium, golden, image):
    stick = write_stick(medium, SETTINGS, image, image.with_name("signer.pem"))
    disk = new_disk("nvme")
    hardware = [*uefi(secure=True), *drive("nvme", "nvme")]
    with switched_on(*hardware, *usb("stick")) as computer:
        computer.screen.wait_for("Starting in")
        computer.photograph("countdown")
        computer.assert_passes()
        computer.pull("stick")
        computer.photograph("pass")
        assert_clean(stick)
        [record] = records_on(stick)
        computer.plug_in("stick")  # the new entry must come before the stick's
        computer.screen.press("6", until="BOOTED-FROM-THE-FLASHED-DISK")

    assert (record["ok"], record["machine_serial"], record["serial"]) == (True, SERIAL, "nvme")
    assert record["image_id"] == ffutool_json("info", image)["id"]
    assert "Line1" in record["signer"] and {"trust", "read-back"} <= set(record["checks"])
    assert partitions(stick)[0].end == STICK_SIZE
    with loop(disk) as device:
        windows, _ = assert_intact(golden, device)
    assert windows.size == golden.windows.size + DISK_SIZE - golden.path.stat().st_size

    flashed = digest(disk)
    with switched_on(*hardware, *usb("stick", boots=True)) as computer:
        computer.screen.wait_for("flashed before")
        computer.photograph("flashed-before")
        computer.screen.press(ESCAPE, until=MENU)
        variable = "/sys/firmware/efi/efivars/SecureBoot-*"
        assert computer.ask_shell(f"od -An -tu1 {variable}").split()[4:] == ["1"]
        computer.screen.press("7")
        computer.wait_for_power_off()
    assert digest(disk) == flashed
    assert_clean(stick)
    assert records_on(stick) == [record]
