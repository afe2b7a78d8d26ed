import struct
import zlib
from pathlib import Path

from support.sparse import CRC, DONT_CARE, FILL, RAW, chunk, sparse_image


def make(folder: Path) -> None:
    data = bytes(range(32))
    chunks = [chunk(RAW, 2, data), chunk(FILL, 3, b"abcd"), chunk(DONT_CARE, 1)]
    crc = chunk(CRC, 0, struct.pack("<I", zlib.crc32(data + b"abcd" * 12 + bytes(16))))
    (folder / "plain").write_bytes(sparse_image(6, *chunks, block_bytes=16))
    (folder / "crc").write_bytes(sparse_image(6, *chunks, crc, block_bytes=16))
