"""Builds Android sparse images chunk by chunk."""
import struct

BLOCK = 4096
RAW, FILL, DONT_CARE, CRC = range(0xCAC1, 0xCAC5)


def chunk(kind: int, blocks: int, body: bytes = b"") -> bytes:
    return struct.pack("<HHII", kind, 0, blocks, 12 + len(body)) + body


def sparse_image(blocks: int, *chunks: bytes, block_bytes: int = BLOCK) -> bytes:
    header = struct.pack("<I4H4I", 0xED26FF3A, 1, 0, 28, 12, block_bytes, blocks, len(chunks), 0)
    return header + b"".join(chunks)
