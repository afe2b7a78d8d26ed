import tempfile
from pathlib import Path

from fuzz.seeds_table import small_tables
from support.command import ffutool
from support.disks import KIB, read
from support.forge import BEGIN, END, Forged, Opened, Write


def small_images(folder: Path) -> list[Path]:
    """With blocks of 4 KiB, and only those that are not zero."""
    images = []
    for disk in small_tables(folder):
        data = read(disk)
        blocks = {index: data[index * 4 * KIB:][:4 * KIB] for index in range(24)}
        writes = [
            Write(block, [(BEGIN, index) if index < 19 else (END, 23 - index)])
            for index, block in blocks.items()
            if any(block)
        ]
        writes.append(Write(b"data" * 2 * KIB, [(BEGIN, 8), (BEGIN, 14)]))
        sector = int(disk.name.split("-")[1])
        images.append(Forged(writes, len(data), 4 * KIB, KIB, sector).save(f"{disk}.ffu"))
        for compress in "none", "xpress":
            images.append(Path(f"{disk}-{compress}.ffu"))
            ffutool(
                "capture", f"{disk}.ffu", "-o", images[-1], "--compress", compress, "--name", "é"
            )
    images.append(folder / "stores.ffu")
    ffutool("capture", images[0], images[-2], "-o", images[-1])
    return images


def make(folder: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for image in small_images(Path(scratch)):
            opened = Opened.load(image)
            opened.catalog = b""
            header_chunks = 2 if "xpress" in image.name else 0
            for mode in 1, 3, 5, 7:
                seed = bytes([mode, header_chunks]) + read(opened.save(image))
                (folder / f"{image.stem}-{mode}").write_bytes(seed)
