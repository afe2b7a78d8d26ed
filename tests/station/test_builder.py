"""What scripts/make-station makes, and what it refuses, without booting it."""
from pathlib import Path

import pytest

from station.medium import assert_clean, files_on, make_station
from support.disks import MIB, blank, noise, partitions, read


def test_files_and_folders_go_onto_a_stick_of_the_given_size(debian):
    Path("units/Größe 1").mkdir(parents=True)
    Path("units/Größe 1/a.xml").write_text("unit")
    Path("large.ffu").write_bytes(noise(40 * MIB))
    Path("station.ini").write_text("grow = yes")
    make_station("-o", "out put", "--size", "2G", "units/", "large.ffu", "station.ini",
                 "--append", 'ffu.target="bus:nvme, size:>1G" a=$b')
    stick = Path("out put/station.img")
    assert partitions(stick)[0].end == stick.stat().st_size == 2048 * MIB
    assert_clean(stick)
    with files_on(stick) as folder:
        for name in "units/Größe 1/a.xml", "large.ffu", "station.ini":
            assert read(folder / name) == read(name)
    assert b" 'ffu.target=bus:nvme, size:>1G' 'a=$b'\n" in read("out put/pxe/grub/grub.cfg")


def test_a_size_that_is_too_small_leaves_nothing_behind(debian):
    blank("large.ffu", 200 * MIB)
    assert "its files need" in make_station("-o", "out", "--size", "200M", "large.ffu",
                                            code=2).stderr
    assert [path.name for path in Path().iterdir()] == ["large.ffu"]


@pytest.mark.parametrize("arguments, code, words", [
    (["missing.ffu"], 2, "does not exist"),
    (["--kernel", "missing.deb"], 2, "does not exist"),
    (["--size", "large"], 2, "in bytes"),
    (["--size", "2T"], 2, "under 2T"),
    (["--size"], 2, "needs a value"),
    (["--append", 'a="b'], 2, "without its partner"),
    (["--append", "a='b'"], 2, "takes no"),
    (["A.ffu", "full/a.ffu"], 2, "rename one"),
    (["-o", "full"], 3, "is there already"),
])
def test_a_mistake_is_named(arguments, code, words):
    Path("full").mkdir()
    Path("full/a.ffu").touch()
    Path("A.ffu").touch()
    assert words in make_station("-o", "out", *arguments, code=code).stderr
    assert not Path("out").exists()
