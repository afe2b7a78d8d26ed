from pathlib import Path

from support.command import ffutool
from support.firmware import COMMAND_FILE


def make(folder: Path) -> None:
    commands = folder / "seed.bd"
    commands.write_text(COMMAND_FILE)
    ffutool("sb", "-c", commands, "-o", folder / "plain.sb")
    ffutool("sb", "-c", commands, "-o", folder / "encrypted.sb", "-z")
    commands.unlink()
