"""A machine whose only disks are the test's loop devices: a private view of /sys and of udev."""
import contextlib
import itertools
from dataclasses import dataclass
from pathlib import Path

from support.devices import device_number, loop, privately
from support.disks import blank

GLOBAL_VARIABLE = "-8be4df61-93ca-11d2-aa0d-00e098032b8c"
PLACES = {
    "nvme": "0000:01:00.0/nvme/nvme{n}/nvme{n}n1",
    "sata": "0000:00:17.0/ata{n}/host{n}/target{n}:0:0/{n}:0:0:0/block/sd{n}",
    "usb": "0000:00:14.0/usb2/2-1/2-1.{port}/2-1.{port}:1.0/host{n}/{n}:0:0:0/block/sd{n}",
}


@dataclass
class Disk:
    file: Path
    device: str
    links: list[Path]

    def unplug(self) -> None:
        for link in self.links:
            link.unlink()


class MockMachine(contextlib.ExitStack):
    def __init__(self, product: str = "Z1", serial: str = "M-1", has_uefi: bool = True) -> None:
        super().__init__()
        self.top, self.numbers = Path("machine").resolve(), itertools.count()
        self.variables = self.top / "firmware/efi/efivars"
        for folder in "class/block", "class/dmi/id", "block", "firmware", "run/udev/data":
            (self.top / folder).mkdir(parents=True)
        facts = {"sys_vendor": "Contoso", "product_family": "Tab", "product_name": product,
                 "product_version": "1", "product_serial": serial}
        for name, value in facts.items():
            (self.top / "class/dmi/id" / name).write_text(f"{value}\n")
        if has_uefi:
            self.variables.mkdir(parents=True)
            self.variable("Timeout").write_bytes(b"\7\0\0\0\0\0")
        self.set_command_line("quiet")

    def variable(self, name: str) -> Path:
        return self.variables / f"{name}{GLOBAL_VARIABLE}"

    def set_command_line(self, words: str) -> None:
        (self.top / "cmdline").write_text(f"{words}\n")

    def plug(self, bus: str, serial: str, size: int, model: str = "Disk", port: int = 1,
             is_station: bool = False, file: Path | None = None) -> Disk:
        number = next(self.numbers)
        file = file or blank(f"disk{number}.img", size)
        device = self.enter_context(loop(file))
        name = Path(device).name
        folder = self.top / "devices" / PLACES[bus].format(n=number, port=port)
        (folder / "device").mkdir(parents=True)
        for entry in Path("/sys/block", name).resolve().iterdir():
            (folder / entry.name).symlink_to(entry)
        (folder / "device/model").write_text(model)
        (folder / "device/serial").write_text(serial)
        if is_station:
            (folder / f"{name}p1").mkdir()
            (folder / f"{name}p1/dev").write_text("259:999\n")
            (self.top / "run/udev/data/b259:999").write_text(
                "E:ID_FS_TYPE=exfat\nE:ID_FS_LABEL=FFU\n")
        links = [self.top / "block" / device_number(device), self.top / "class/block" / name]
        for link in links:
            link.symlink_to(folder)
        return Disk(file, device, links[::-1])

    def inside(self) -> list[str]:
        """Words that run a command on it."""
        places = {"class": "/sys/class", "block": "/sys/dev/block", "firmware": "/sys/firmware",
                  "run": "/run", "cmdline": "/proc/cmdline"}
        return privately("\n".join(f"mount --bind {self.top / name} {place}"
                                   for name, place in places.items()))
