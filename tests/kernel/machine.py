"""A QEMU machine without a network, which runs the commands that tests type."""
import contextlib
import re
import socket
from collections.abc import Iterator
from pathlib import Path

from kernel.guest import UNPACKED
from support.qemu import PATIENT_KERNEL, Qemu, started, wait_until

ENDED = r"<<exit (\d+)>>\n"


class Machine(Qemu):
    def __init__(self, folder: Path, terminal: socket.socket, monitor: socket.socket) -> None:
        super().__init__(folder, terminal, monitor)
        self.said = ""
        self.is_busy = True

    def type(self, keys: str) -> None:
        self.terminal.sendall(keys.encode())

    def start(self, command: str) -> None:
        assert not self.is_busy, f"an earlier command never ended:\n{self.said}"
        self.said, self.is_busy = "", True
        self.type(f"{command}\n")

    def wait_for(self, pattern: str) -> re.Match[str]:
        while not (match := re.search(pattern, self.said)):
            assert not re.search(ENDED, self.said), f"it ended without {pattern!r}:\n{self.said}"
            try:
                more = self.terminal.recv(4096)
            except TimeoutError:
                more = b""
            assert more, f"no {pattern!r} in:\n{self.said}\nSee {self.folder / 'console.log'}"
            self.said += more.decode(errors="replace")
        return match

    def finish(self, code: int | None = 0) -> str:
        """Waits for the command's end, demands its exit code, and returns what it said."""
        end = self.wait_for(ENDED)
        self.is_busy = False
        assert code in (None, int(end[1])), self.said
        return self.said[:end.start()]

    def run(self, command: str, code: int | None = 0) -> str:
        self.start(command)
        return self.finish(code)

    def device(self, serial: str) -> str:
        """The guest's name for a disk, once udev has done with it."""
        links = f"/dev/disk/by-id/*[-_]{serial} /dev/disk/by-id/*_{serial}-0:0"
        found: list[str] = []

        def is_there() -> bool:
            found.extend(self.run(f"udevadm settle; for link in {links}; do "
                                  "[ ! -e $link ] || realpath $link; done").split())
            return bool(found)

        wait_until(is_there)
        return found[0]


@contextlib.contextmanager
def booted(folder: Path, initramfs: Path, hardware: list[str]) -> Iterator[Machine]:
    options = ["-machine", "pc", "-m", "768", "-no-reboot",
               "-kernel", str(UNPACKED / "vmlinux"), "-initrd", str(initramfs), "-append",
               f"console=ttyS0 panic=-1 usb_storage.delay_use=0 {PATIENT_KERNEL}",
               "-serial", "file:console.log", "-serial", "chardev:terminal", *hardware]
    with started(folder, options) as (terminal, monitor):
        machine = Machine(folder, terminal, monitor)
        machine.finish()
        yield machine
