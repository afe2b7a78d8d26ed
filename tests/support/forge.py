"""Writes FFUs as other tools do, or as no tool should. Shares no code with ffutool."""
import hashlib
import struct
from dataclasses import dataclass, field
from pathlib import Path

BEGIN, END = 0, 2
Location = tuple[int, int]


@dataclass
class Write:
    data: bytes
    locations: list[Location]
    stream: bytes | None = None  # what is stored, in a compressed image


@dataclass
class Forged:
    writes: list[Write]
    disk_size: int | None
    block: int = 128 * 1024
    chunk: int = 128 * 1024
    sector: int = 512
    version: tuple[int, int, int, int] = (1, 0, 2, 0)
    algorithm: int = 0
    hash_stored: bool = False
    catalog: bytes = b""
    image_keys: str = ""
    store_keys: str = ""
    platform_ids: bytes = b""
    partial: bool = False
    validation: list[tuple[int, int, bytes]] = field(default_factory=list)
    flash_only: tuple[int, int] = (0, 0)

    def manifest(self) -> bytes:
        size = f"MinSectorCount = {self.disk_size // self.sector}\n" if self.disk_size else ""
        text = (f"[FullFlash]\nVersion = 2.0\n{self.image_keys}\n"
                f"[Store]\nSectorSize = {self.sector}\n{size}{self.store_keys}")
        return text.replace("\n", "\r\n").encode()

    def store_region(self) -> bytes:
        has_sizes = self.version[2] == 3
        descriptors = b"".join(
            struct.pack("<2I", len(write.locations), len(write.data) // self.block)
            + struct.pack("<I", len(write.stream or b"")) * has_sizes
            + b"".join(struct.pack("<2I", *location) for location in write.locations)
            for write in self.writes)
        checks = b"".join(struct.pack("<3I", sector, offset, len(data)) + data
                          for sector, offset, data in self.validation)
        header = struct.pack("<I4H192s11I", self.partial, *self.version, self.platform_ids,
                             self.block, len(self.writes), len(descriptors), len(self.validation),
                             len(checks), 0, 0, *self.flash_only, 0, len(self.writes))
        return header + struct.pack("<I", self.algorithm) * has_sizes + checks + descriptors

    def headers(self) -> bytes:
        manifest = self.manifest()
        image = struct.pack("<I12s2I", 24, b"ImageFlash  ", len(manifest), self.chunk // 1024)
        return pad(image + manifest, self.chunk) + pad(self.store_region(), self.block)

    def save(self, path: str | Path, headers: bytes | None = None) -> Path:
        """`headers` replaces the real ones, and gets right hashes all the same."""
        headers = headers or self.headers()
        stored = [write.stream or write.data for write in self.writes]
        body = headers + b"".join(stored)
        pieces = split(headers if self.algorithm else body, self.chunk)
        if self.algorithm:
            pieces += stored if self.hash_stored else [write.data for write in self.writes]
        hashes = b"".join(hashlib.sha256(piece).digest() for piece in pieces)
        Path(path).write_bytes(security_region(self.chunk, self.catalog, hashes) + body)
        return Path(path)


def pad(data: bytes, unit: int) -> bytes:
    return data + bytes(-len(data) % unit)


def split(data: bytes, unit: int) -> list[bytes]:
    return [data[at:at + unit] for at in range(0, len(data), unit)]


def security_region(chunk: int, catalog: bytes, hashes: bytes) -> bytes:
    header = struct.pack("<I12s4I", 32, b"SignedImage ", chunk // 1024, 0x800C, len(catalog),
                         len(hashes))
    return pad(header + catalog + hashes, chunk)


def forge_disk(disk: bytes, block: int = 128 * 1024, chunk: int = 128 * 1024) -> Forged:
    """Every block in disk order, so the GPT comes first; the last block goes by DISK_END."""
    writes = [Write(disk[at:at + block], [(BEGIN, at // block)])
              for at in range(0, len(disk) - block, block)]
    return Forged(writes + [Write(disk[-block:], [(END, 0)])], len(disk), block, chunk)


@dataclass
class Opened:
    """An image taken apart at its security region."""
    chunk: int
    catalog: bytes
    hashes: bytes
    body: bytes

    @staticmethod
    def load(path: str | Path) -> "Opened":
        data = Path(path).read_bytes()
        chunk_kib, _, catalog, hashes = struct.unpack_from("<4I", data, 16)
        table_at = 32 + catalog
        body_at = len(pad(data[:table_at + hashes], chunk_kib * 1024))
        return Opened(chunk_kib * 1024, data[32:table_at], data[table_at:table_at + hashes],
                      data[body_at:])

    def rehash(self) -> None:
        pieces = split(self.body, self.chunk)
        self.hashes = b"".join(hashlib.sha256(piece).digest() for piece in pieces)

    def save(self, path: str | Path) -> Path:
        Path(path).write_bytes(security_region(self.chunk, self.catalog, self.hashes) + self.body)
        return Path(path)
