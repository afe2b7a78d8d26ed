<?xml version="1.0" encoding="utf-8"?>
<!--
  A UEFI PC with Windows: one GPT disk.

  ffutool build takes this file as its layout, with a file for EFIESP and MainOS.
-->
<DeviceLayout xmlns="http://schemas.microsoft.com/embedded/2004/10/ImageUpdate">
  <SectorSize>512</SectorSize>
  <DefaultPartitionByteAlignment>0x100000</DefaultPartitionByteAlignment>
  <Partitions>
    <!-- 100 MiB. Formatted empty unless it is given a file. -->
    <Partition>
      <Name>EFIESP</Name>
      <Type>{C12A7328-F81F-11D2-BA4B-00A0C93EC93B}</Type>
      <TotalSectors>204800</TotalSectors>
      <FileSystem>FAT32</FileSystem>
    </Partition>
    <!-- No FileSystem and no file: the image has its entry, and none of its bytes. -->
    <Partition>
      <Name>MSR</Name>
      <Type>{E3C9E316-0B5C-4DB8-817D-F92DF00215AE}</Type>
      <TotalSectors>32768</TotalSectors>
    </Partition>
    <!-- As large as its file, plus 512 MiB. A fixed Id lets a boot entry name it. -->
    <Partition>
      <Name>MainOS</Name>
      <Type>{EBD0A0A2-B9E5-4433-87C0-68B6B72699C7}</Type>
      <Id>{6F1B3C52-7A44-4E0D-9B7E-2C58D1A0E933}</Id>
      <MinFreeSectors>1048576</MinFreeSectors>
      <FileSystem>NTFS</FileSystem>
      <AttachDriveLetter>true</AttachDriveLetter>
    </Partition>
    <!-- The rest of the disk. -->
    <Partition>
      <Name>Data</Name>
      <Type>{EBD0A0A2-B9E5-4433-87C0-68B6B72699C7}</Type>
      <UseAllSpace>true</UseAllSpace>
      <FileSystem>NTFS</FileSystem>
      <ClusterSize>0x4000</ClusterSize>
      <AttachDriveLetter>true</AttachDriveLetter>
    </Partition>
  </Partitions>
</DeviceLayout>
