from pathlib import Path

from support.command import run


def make(folder: Path) -> None:
    for start in (0x100, 0x10000, 0xFFFFFF00):
        run("srec_cat", "-generate", start, start + 70, "-repeat-string", "seed",
            f"-execution-start-address={start}", "-o", folder / f"{start:x}")
