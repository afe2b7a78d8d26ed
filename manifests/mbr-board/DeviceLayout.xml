<?xml version="1.0" encoding="utf-8"?>
<!--
  A board that boots from an SD card with an MBR: numbers as types select it.
  There are over four partitions, so the fourth and later ones are logical.

  ffutool build takes this file as its layout, with a file for boot and rootfs_a.
-->
<DeviceLayout xmlns="http://schemas.microsoft.com/embedded/2004/10/ImageUpdate">
  <SectorSize>512</SectorSize>
  <DefaultPartitionByteAlignment>0x400000</DefaultPartitionByteAlignment>
  <Partitions>
    <!-- Bootable sets the active flag. -->
    <Partition>
      <Name>boot</Name>
      <Type>0x0C</Type>
      <TotalSectors>131072</TotalSectors>
      <FileSystem>FAT32</FileSystem>
      <Bootable>true</Bootable>
    </Partition>
    <Partition>
      <Name>rootfs_a</Name>
      <Type>0x83</Type>
      <TotalSectors>1048576</TotalSectors>
    </Partition>
    <!-- Filled by the first update. -->
    <Partition>
      <Name>rootfs_b</Name>
      <Type>0x83</Type>
      <TotalSectors>1048576</TotalSectors>
    </Partition>
    <!-- Partition 5. -->
    <Partition>
      <Name>config</Name>
      <Type>0x0E</Type>
      <TotalSectors>65536</TotalSectors>
      <FileSystem>FAT</FileSystem>
    </Partition>
    <!-- Partition 6. -->
    <Partition>
      <Name>media</Name>
      <Type>0x0C</Type>
      <UseAllSpace>true</UseAllSpace>
      <FileSystem>FAT32</FileSystem>
    </Partition>
  </Partitions>
</DeviceLayout>
