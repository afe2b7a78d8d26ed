<?xml version="1.0" encoding="utf-8"?>
<!--
  A board with eMMC: the user area and both boot partitions, each a store with its own GPT.
  The namespace ends in /v2. The device paths are those of Qualcomm's firmware.

  ffutool build takes this file as its layout, with a file for loader_a, loader_b, firmware and rootfs.
-->
<DeviceLayout xmlns="http://schemas.microsoft.com/embedded/2004/10/ImageUpdate/v2">
  <SectorSize>512</SectorSize>
  <Stores>
    <!-- The user area. Its size is the platform's MinSectorCount. -->
    <Store>
      <StoreType>MainOSStore</StoreType>
      <DevicePath>VenHw(B615F1F5-5088-43CD-809C-A16E52487D00)</DevicePath>
      <Partitions>
        <!-- At the place where the boot ROM looks, and written before all that is not required. -->
        <Partition>
          <Name>firmware</Name>
          <Type>{8DA63339-0007-60C0-C436-083AC8230908}</Type>
          <OffsetInSectors>66</OffsetInSectors>
          <TotalSectors>8126</TotalSectors>
          <RequiredToFlash>true</RequiredToFlash>
        </Partition>
        <!-- Written at the factory, for each device. Without a file, flashing leaves it alone. -->
        <Partition>
          <Name>calibration</Name>
          <Type>{8DA63339-0007-60C0-C436-083AC8230908}</Type>
          <TotalSectors>2048</TotalSectors>
          <Hidden>true</Hidden>
          <RequiredToFlash>true</RequiredToFlash>
        </Partition>
        <Partition>
          <Name>EFIESP</Name>
          <Type>{C12A7328-F81F-11D2-BA4B-00A0C93EC93B}</Type>
          <TotalSectors>65536</TotalSectors>
          <FileSystem>FAT</FileSystem>
          <RequiredToFlash>true</RequiredToFlash>
        </Partition>
        <!-- On an erase block of 4 MiB. -->
        <Partition>
          <Name>rootfs</Name>
          <Type>{0FC63DAF-8483-4772-8E79-3D69D8477DE4}</Type>
          <ByteAlignment>0x400000</ByteAlignment>
          <UseAllSpace>true</UseAllSpace>
        </Partition>
      </Partitions>
    </Store>
    <!-- Boot partition 1, of 4 MiB. -->
    <Store>
      <StoreType>Boot1</StoreType>
      <DevicePath>VenHw(12C55B20-25D3-41C9-8E06-282D94C676AD)</DevicePath>
      <SizeInSectors>8192</SizeInSectors>
      <OnlyAllocateDefinedGptEntries>true</OnlyAllocateDefinedGptEntries>
      <Partitions>
        <Partition>
          <Name>loader_a</Name>
          <Type>{8DA63339-0007-60C0-C436-083AC8230908}</Type>
          <TotalSectors>6144</TotalSectors>
          <ReadOnly>true</ReadOnly>
        </Partition>
      </Partitions>
    </Store>
    <!-- Boot partition 2, of 4 MiB. -->
    <Store>
      <StoreType>Boot2</StoreType>
      <DevicePath>VenHw(6B76A6DB-0257-48A9-AA99-F6B1655F7B00)</DevicePath>
      <SizeInSectors>8192</SizeInSectors>
      <OnlyAllocateDefinedGptEntries>true</OnlyAllocateDefinedGptEntries>
      <Partitions>
        <Partition>
          <Name>loader_b</Name>
          <Type>{8DA63339-0007-60C0-C436-083AC8230908}</Type>
          <TotalSectors>6144</TotalSectors>
          <ReadOnly>true</ReadOnly>
        </Partition>
      </Partitions>
    </Store>
  </Stores>
</DeviceLayout>
