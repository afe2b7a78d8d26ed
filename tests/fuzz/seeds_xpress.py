import struct
from pathlib import Path


def make(folder: Path) -> None:
    def seed(name: str, size: int, stream: bytes) -> None:
        (folder / name).write_bytes(size.to_bytes(3, "little") + stream)

    # 31 literals, then a match of each short length, over and over.
    groups = [struct.pack("<I", 1) + bytes(range(n, n + 31)) + struct.pack("<H", n << 3 | n % 7)
              for n in range(21)]
    seed("groups", sum(34 + n % 7 for n in range(21)), b"".join(groups))
    seed("zeros", 128 * 1024, bytes.fromhex("ffffff7f 00 07000fff0000fcff0100"))
    seed("nine-bit-codes", 200, b"\x99" * 256 + bytes(range(0, 120)) * 2)
    lengths = [*range(1, 16), 15]
    table = bytearray(256)
    for symbol, length in zip(range(0, 512, 32), lengths):
        table[(symbol + 15) // 2] = length << 4
    seed("long-codes", 70_000, (bytes(table) + bytes(40) + bytes(range(200, 256))) * 2)
