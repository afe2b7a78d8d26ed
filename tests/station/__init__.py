"""Tests of the station's real medium, in QEMU, on emulated disks that are files."""
