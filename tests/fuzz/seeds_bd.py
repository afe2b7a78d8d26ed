from pathlib import Path

from support.firmware import COMMAND_FILE, hex_text, make_elf


def make(folder: Path) -> None:
    elf = make_elf(folder / "app.elf")
    (folder / "with-elf").write_bytes(COMMAND_FILE.encode() + b"\0" + elf.read_bytes())
    elf.unlink()
    (folder / "bare").write_text("constants { bare = 1 << 2 ** 3 % -5 | 0b1; }" + COMMAND_FILE)
    (folder / "with-hex").write_text(
        "sources { s = extern(0); } section (0) { load s; erase qspi all; enable qspi 0; mode 1; }"
        "section (1; cleartext = yes) <= s;\0" + hex_text(b"data"))
