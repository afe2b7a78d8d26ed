"""A factory's network with no way out: dnsmasq, a web server, and a cable for one machine."""
import contextlib
import ctypes
import subprocess
from collections.abc import Iterator
from pathlib import Path

from support.command import run
from support.network import private_network

SERVER = "192.0.2.1"
CARD = ["-netdev", "tap,id=cable,ifname=cable,script=no,downscript=no",
        "-device", "virtio-net-pci,netdev=cable,bootindex=0"]
# The firmware's own PXE is used, as in a real PC. QEMU's ROM would put iPXE in its place.
WITHOUT_IPXE = ["-global", "virtio-net-pci.romfile="]
DNSMASQ = """
interface=eth0
dhcp-range=192.0.2.100,192.0.2.200,1h
enable-tftp
tftp-root={pxe}
dhcp-match=set:bios,option:client-arch,0
dhcp-boot=tag:bios,bios.pxe
dhcp-boot=tag:!bios,bootx64.efi
"""


@contextlib.contextmanager
def inside(namespace: str) -> Iterator[None]:
    """Sockets and programs that this thread starts meanwhile belong to that namespace."""
    setns = ctypes.CDLL(None).setns
    with open("/proc/thread-self/ns/net") as own, open(f"/run/netns/{namespace}") as other:
        assert setns(other.fileno(), 0) == 0
        try:
            yield
        finally:
            assert setns(own.fileno(), 0) == 0


@contextlib.contextmanager
def running(*command: str) -> Iterator[None]:
    with subprocess.Popen(command, stdin=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()


@contextlib.contextmanager
def boot_server(pxe: Path) -> Iterator[None]:
    """The name "server" stands for it."""
    Path("dnsmasq.conf").write_text(DNSMASQ.format(pxe=pxe))
    with private_network(0) as (hosts, _), inside(hosts[0]):
        run(*"ip tuntap add cable mode tap".split())
        run(*"ip link set cable master eth0 up".split())
        with running("dnsmasq", "--conf-file=dnsmasq.conf", "--no-daemon", "--leasefile-ro",
                     "--no-resolv", "--no-hosts", f"--host-record=server,{SERVER}"):
            yield
