from pathlib import Path

from support.command import run
from support.firmware import make_elf


def make(folder: Path) -> None:
    elf = make_elf(folder / "app.elf")
    run("llvm-objcopy", "--strip-sections", elf, folder / "bare.elf")
    run("llvm-objcopy", "-O", "elf64-x86-64", elf, folder / "wide.elf")
