import tempfile
from pathlib import Path

from support.command import run

# In the target's order.
FORMATS = [("vhdx", "log_size=1M"), ("vpc", "force_size=on"), ("qcow2", "cluster_size=512"),
           ("vmdk", "subformat=monolithicSparse")]


def make(folder: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        raw, disk = Path(scratch, "raw"), Path(scratch, "disk")
        raw.write_bytes(b"x" * 1024 + bytes(1 << 20))
        for number, (driver, options) in enumerate(FORMATS):
            run("qemu-img", "convert", "-f", "raw", "-O", driver, "-o", options, raw, disk)
            content = disk.read_bytes()
            if driver == "vhdx":
                content = with_metadata_moved_forward(content)
            if driver == "vpc":
                content = content[:2048] + content[-512:]
            (folder / driver).write_bytes(bytes([number]) + content)


def with_metadata_moved_forward(vhdx: bytes) -> bytes:
    """Fuzzers cut their inputs at 1 MiB, and qemu puts the metadata after that."""
    regions_end, metadata = 192 * 1024 + 80, vhdx.index(b"metadata")
    front = vhdx[:regions_end - 16] + regions_end.to_bytes(8, "little") + bytes(8)
    return front + vhdx[metadata:metadata + 66 * 1024]
