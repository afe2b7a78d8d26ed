"""QEMU without KVM, whose serial terminal and monitor the tests hold."""
import contextlib
import json
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

PATIENCE = 240  # seconds; only a failing test waits this long
# A busy host must not look to the guest like a disk that does not answer.
PATIENT_KERNEL = "mitigations=off no_timer_check cryptomgr.notests " \
                 "nvme_core.io_timeout=600 nvme_core.admin_timeout=600"


def wait_until(happened: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not happened():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)


class Qemu:
    """A drive's id is its serial number, and its file has that name."""

    def __init__(self, folder: Path, terminal: socket.socket, monitor: socket.socket) -> None:
        self.folder, self.terminal = folder, terminal
        self.monitor = monitor.makefile("rw")
        self.ask_qemu("qmp_capabilities")

    def ask_qemu(self, command: str, **arguments: object) -> Any:
        print(json.dumps({"execute": command, "arguments": arguments}), file=self.monitor,
              flush=True)
        while True:
            answer = json.loads(self.monitor.readline())
            assert "error" not in answer, answer
            if "return" in answer:
                return answer["return"]

    def file(self, serial: str) -> Path:
        return self.folder / f"{serial}.img"

    def bytes_written(self, serial: str) -> int:
        counts = {drive["device"]: drive["stats"] for drive in self.ask_qemu("query-blockstats")}
        return int(counts[serial]["wr_bytes"])

    @contextlib.contextmanager
    def throttled(self, serial: str, **limits: int) -> Iterator[None]:
        """At one byte a second, a disk hangs from the request after the next."""
        none = dict.fromkeys(["bps", "bps_rd", "bps_wr", "iops", "iops_rd", "iops_wr"], 0)
        self.ask_qemu("block_set_io_throttle", device=serial, **none | limits)
        try:
            yield
        finally:
            self.ask_qemu("block_set_io_throttle", device=serial, **none)


@contextlib.contextmanager
def started(folder: Path, options: list[str]) -> Iterator[tuple[socket.socket, socket.socket]]:
    """Gives the ends of the chardev "terminal" and of the monitor. Leaving cuts the power."""
    (terminal, its_terminal), (monitor, its_monitor) = socket.socketpair(), socket.socketpair()
    command = ["qemu-system-x86_64", "-accel", "tcg", "-nodefaults", "-display", "none",
               "-chardev", f"socket,id=terminal,fd={its_terminal.fileno()}",
               "-chardev", f"socket,id=monitor,fd={its_monitor.fileno()}",
               "-mon", "monitor,mode=control", *options]
    with terminal, monitor, subprocess.Popen(
        command, cwd=folder, stdin=subprocess.DEVNULL,
        pass_fds=[its_terminal.fileno(), its_monitor.fileno()]
    ) as qemu:
        try:
            for ours, its in (terminal, its_terminal), (monitor, its_monitor):
                ours.settimeout(PATIENCE)
                its.close()
            yield terminal, monitor
        finally:
            qemu.kill()
