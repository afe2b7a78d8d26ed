"""A PC that starts from the medium. Its serial port shows the station's screen."""
import contextlib
import os
import re
import shutil
import socket
from collections.abc import Callable, Iterator
from pathlib import Path

from support.qemu import PATIENCE, Qemu, started, wait_until
from support.screen import Screen

SERIAL = "UNIT-0042"
OVMF = Path("/usr/share/OVMF")
MENU = "7 +Power off"


def drive(serial: str, device: str) -> list[str]:
    return ["-drive", f"if=none,id={serial},format=raw,cache=unsafe,file={serial}.img",
            "-device", f"{device},id={serial}-device,drive={serial},serial={serial}"]


def usb(serial: str, boots: bool = False) -> list[str]:
    return drive(serial, "usb-storage,removable=on" + ",bootindex=0" * boots)


def uefi(secure: bool) -> list[str]:
    """The variables last from one start to the next. Secure Boot has Microsoft's keys."""
    if not Path("variables.fd").exists():
        shutil.copy(OVMF / f"OVMF_VARS_4M{'.ms' * secure}.fd", "variables.fd")
    code = OVMF / f"OVMF_CODE_4M{'.secboot' * secure}.fd"
    return ["-drive", f"if=pflash,format=raw,readonly=on,file={code}",
            "-drive", "if=pflash,format=raw,file=variables.fd",
            *["-global", "driver=cfi.pflash01,property=secure,value=on"] * secure]


class Computer(Qemu):
    def __init__(self, terminal: socket.socket, monitor: socket.socket) -> None:
        super().__init__(Path.cwd(), terminal, monitor)
        self.screen = Screen(terminal.fileno(), patience=PATIENCE)

    def wait_until(self, happened: Callable[[], object]) -> None:
        """The guest would stall on a serial port that nobody reads."""
        wait_until(lambda: self.screen.take_output() and happened())

    def verdict(self) -> str:
        return self.screen.wait_for(r"\A.*\b(PASS|FAIL)\b[\s\S]*Enter: menu")[1]

    def assert_passes(self) -> None:
        assert self.verdict() == "PASS", self.screen.text

    def press_on_keyboard(self, key: str, until: str) -> None:
        self.ask_qemu("send-key", keys=[{"type": "qcode", "data": key}])
        self.screen.wait_for(until)

    def ask_shell(self, command: str) -> str:
        """From the menu, and back to it. The command must print one line."""
        self.screen.press("5", until="/ #")
        self.screen.press(f'clear; echo "<""<$({command})>>"\r')
        answer = self.screen.wait_for("<<(.*)>>")[1]
        self.screen.press("exit\r", until=MENU)
        return answer

    def plug_in(self, serial: str) -> None:
        self.ask_qemu("blockdev-add", driver="file", filename=str(self.file(serial)),
                      **{"node-name": f"{serial}-file"})
        self.ask_qemu("device_add", driver="usb-storage", id=f"{serial}-device",
                      drive=f"{serial}-file", serial=serial, removable=True)

    def pull(self, serial: str) -> None:
        self.ask_qemu("device_del", id=f"{serial}-device")

    def wait_for_power_off(self) -> None:
        self.wait_until(lambda: self.ask_qemu("query-status")["status"] == "shutdown")

    def photograph(self, name: str) -> None:
        """Saves the display as a PNG file, if FFU_PHOTOGRAPHS names a folder."""
        if folder := os.environ.get("FFU_PHOTOGRAPHS"):
            self.ask_qemu("screendump", filename=f"{folder}/{name}.png", format="png")

    def shows(self, pattern: str) -> bool:
        return bool(re.search(pattern, self.screen.text))


@contextlib.contextmanager
def switched_on(*hardware: str) -> Iterator[Computer]:
    """It has a BIOS, unless uefi() is among the hardware. Leaving cuts the power."""
    options = ["-machine", "q35,smm=on", "-m", "1024", "-no-shutdown", "-device", "VGA",
               "-smbios", f"type=1,manufacturer=Acme,family=Desk,product=D7,serial={SERIAL}",
               "-serial", "chardev:terminal", "-device", "qemu-xhci,p2=8,p3=8", *hardware]
    with started(Path.cwd(), options) as (terminal, monitor):
        yield Computer(terminal, monitor)
