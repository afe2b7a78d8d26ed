import tempfile
from pathlib import Path

from support.command import ffutool, run
from support.disks import small_disk


def make(folder: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        image, key = Path(scratch, "x.ffu"), Path(scratch, "key.pem")
        ffutool("capture", small_disk(Path(scratch, "disk.img")), "-o", image)
        ffutool("catalog", "export", image, "-o", folder / "unsigned")
        run(
            "openssl",
            "req",
            "-x509",
            "-newkey",
            "rsa:2048",
            "-noenc",
            "-subj",
            "/CN=seed",
            "-keyout",
            key,
            "-out",
            f"{key}.crt",
        )
        ffutool("sign", image, "--key", key, "--cert", f"{key}.crt")
        ffutool("catalog", "export", image, "-o", folder / "signed")
