from pathlib import Path

from support.disks import KIB, Part, blank, partition, write


def small_tables(folder: Path) -> list[Path]:
    """A GPT at each sector size, and an MBR with logical partitions, on disks of 96 KiB."""
    disks = []
    for label, sector in ("gpt", 512), ("gpt", 4096), ("dos", 512):
        parts = [Part(32 * KIB, 8 * KIB, "one"), Part(48 * KIB, 16 * KIB, "two")]
        if label == "dos":
            parts[1:] = [
                Part(48 * KIB, 40 * KIB, type="5"),
                Part(52 * KIB, KIB),
                Part(64 * KIB, KIB),
            ]
        disks.append(blank(folder / f"{label}-{sector}", 96 * KIB))
        partition(disks[-1], parts, label, sector)
    return disks


def make(folder: Path) -> None:
    for disk in small_tables(folder):
        write(disk, 0, b"\x03")
