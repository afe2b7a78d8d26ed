from pathlib import Path

TEXT = ("[station]\r\nmode = unattended ; é\r\nimage = http://a/b\r\ngrow = 3\r\nafter = wait\r\n"
        'target = bus:nvme, model:A B size>1.5T, size:1GB-2GiB\r\ncopy = "E:\\a" = os:/b\r\n')


def make(folder: Path) -> None:
    for encoding in "utf-8-sig", "utf-16", "utf-16-be", "cp1252":
        (folder / encoding).write_bytes(TEXT.encode(encoding))
    (folder / "kernel").write_text('quiet ffu.mode=guided target="model:A B" report=x trust=y')
