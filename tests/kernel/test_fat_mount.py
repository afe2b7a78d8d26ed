"""mount --files on the kernel's own vfat."""


def test_a_fat_volume_is_changed_through_a_loop_device(machine):
    mount = "ffutool mount fat.ffu esp --files"
    machine.run("modprobe fuse && mkdir esp")
    machine.run(f"{mount} --writable && grep ' /esp vfat rw' /proc/mounts")
    assert "Nothing has changed" in machine.run("ffutool unmount esp --commit")
    machine.run(f"{mount} --writable && cp other.ffu 'esp/Mixed Case.ffu' && sync")
    machine.run("killall -9 ffutool && ffutool unmount esp --commit")
    assert machine.run(f"{mount} -q && ls esp | cat") == "Mixed Case.ffu\n"
    machine.run("cmp other.ffu esp/Mixed* && ! touch esp/new && ffutool unmount esp")
    machine.run("ffutool extract fat.ffu -o fat.img && fsck.fat -n fat.img")
    assert machine.run("losetup -a; ls -A esp; grep ffutool /proc/mounts", code=1) == ""
