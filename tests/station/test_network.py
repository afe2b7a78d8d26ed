"""pxe/, served by dnsmasq."""
import json
import shutil
from pathlib import Path

from station.computer import SERIAL, drive, switched_on, uefi
from station.judge import assert_flashed, is_untouched, new_disk
from station.medium import make_station
from station.network import CARD, SERVER, WITHOUT_IPXE, boot_server, running
from support.network import web_server
from support.qemu import PATIENT_KERNEL


def with_settings(medium, *words):
    """Edits GRUB's file as its comment says."""
    pxe = Path(shutil.copytree(medium / "pxe", Path("pxe").resolve()))
    file = pxe / "grub/grub.cfg"
    added = "".join(f" '{word}'" for word in words)
    file.write_text(file.read_text().replace("quiet", f"quiet{added}"))
    return pxe


def test_under_secure_boot_the_image_comes_by_http_and_the_record_is_posted(image):
    shutil.copy(image, ".")
    nvme, sata = new_disk("nvme"), new_disk("sata")
    make_station("-o", "own", "--append", PATIENT_KERNEL, "--embed", image.with_name("signer.pem"))
    pxe = with_settings(Path("own"), "ffu.mode=unattended", "ffu.image=http://server/golden.ffu",
                        "ffu.trust=/files/signer.pem",
                        "ffu.report=http://server/records", "ffu.target=bus:nvme, size:>100M")
    with boot_server(pxe), web_server(SERVER, 80):
        with switched_on(*uefi(secure=True), *CARD, *WITHOUT_IPXE, *drive("nvme", "nvme"),
                         *drive("sata", "ide-hd")) as computer:
            computer.assert_passes()
            record = json.loads(Path("records").read_text())
    assert (record["ok"], record["machine_serial"], record["serial"]) == (True, SERIAL, "nvme")
    assert "trust" in record["checks"]
    assert_flashed(image, nvme)
    assert is_untouched(sata)


def test_under_a_bios_the_image_comes_by_multicast(medium, image):
    disk = new_disk("sata")
    sender = f"udp-sender --interface eth0 --nokbd --min-receivers 1 --file {image}".split()
    with boot_server(with_settings(medium, "mode=unattended", "image=multicast")), running(*sender):
        with switched_on(*CARD, *drive("sata", "ide-hd")) as computer:
            computer.assert_passes()
    assert_flashed(image, disk)
