import gzip
from pathlib import Path


def make(folder: Path) -> None:
    text = gzip.compress(b"the same words again " * 40)
    (folder / "one").write_bytes(text)
    (folder / "members").write_bytes(text + gzip.compress(bytes(600_000)) + text + bytes(9))
    (folder / "stored").write_bytes(gzip.compress(bytes(range(256)), 0))
