<?xml version="1.0" encoding="utf-8"?>
<!--
  A UFS device with 4096-byte sectors: each LUN is a store.
  The namespace ends in /v2. The device paths are those of Qualcomm's firmware.

  ffutool build takes this file as its layout, with a file for MainOS, xbl_a and xbl_b.
-->
<DeviceLayout xmlns="http://schemas.microsoft.com/embedded/2004/10/ImageUpdate/v2">
  <SectorSize>4096</SectorSize>
  <DefaultPartitionByteAlignment>0x100000</DefaultPartitionByteAlignment>
  <Stores>
    <!-- LUN 0. Its size is the platform's MinSectorCount. -->
    <Store>
      <StoreType>MainOSStore</StoreType>
      <DevicePath>VenHw(860845C1-BE09-4355-8BC1-30D64FF8E63A)</DevicePath>
      <Partitions>
        <!-- FAT32 needs 260 MiB at this sector size. -->
        <Partition>
          <Name>EFIESP</Name>
          <Type>{C12A7328-F81F-11D2-BA4B-00A0C93EC93B}</Type>
          <TotalSectors>66560</TotalSectors>
          <FileSystem>FAT32</FileSystem>
          <RequiredToFlash>true</RequiredToFlash>
        </Partition>
        <!-- As large as its file, plus 1 GiB. -->
        <Partition>
          <Name>MainOS</Name>
          <Type>{EBD0A0A2-B9E5-4433-87C0-68B6B72699C7}</Type>
          <MinFreeSectors>262144</MinFreeSectors>
          <FileSystem>NTFS</FileSystem>
        </Partition>
        <Partition>
          <Name>Data</Name>
          <Type>{EBD0A0A2-B9E5-4433-87C0-68B6B72699C7}</Type>
          <UseAllSpace>true</UseAllSpace>
          <FileSystem>NTFS</FileSystem>
        </Partition>
      </Partitions>
    </Store>
    <!-- LUN 1: the boot loader. -->
    <Store>
      <StoreType>Boot1</StoreType>
      <DevicePath>VenHw(8D90D477-39A3-4A38-AB9E-586FF69ED051)</DevicePath>
      <SizeInSectors>2048</SizeInSectors>
      <Partitions>
        <Partition>
          <Name>xbl_a</Name>
          <Type>{DEA0BA2C-CBDD-4805-B4F9-F428251C3E98}</Type>
          <TotalSectors>896</TotalSectors>
        </Partition>
      </Partitions>
    </Store>
    <!-- LUN 2: its spare. -->
    <Store>
      <StoreType>Boot2</StoreType>
      <DevicePath>VenHw(EDF85868-87EC-4F77-9CDA-5F10DF2FE601)</DevicePath>
      <SizeInSectors>2048</SizeInSectors>
      <Partitions>
        <Partition>
          <Name>xbl_b</Name>
          <Type>{DEA0BA2C-CBDD-4805-B4F9-F428251C3E98}</Type>
          <TotalSectors>896</TotalSectors>
        </Partition>
      </Partitions>
    </Store>
    <!-- LUN 5: the modem's own data. Only the table is written. Id is the disk's GUID. -->
    <Store>
      <Id>{3D9E7B10-55C2-4A8F-8E61-0B7F4C2A96D5}</Id>
      <StoreType>Modem</StoreType>
      <DevicePath>VenHw(4BA1D05F-088E-483F-A97E-B19B9CCF59B0)</DevicePath>
      <SizeInSectors>4096</SizeInSectors>
      <Partitions>
        <Partition>
          <Name>modemst1</Name>
          <Type>{EBBEADAF-22C9-E33B-8F5D-0E81686A68CB}</Type>
          <TotalSectors>500</TotalSectors>
        </Partition>
        <!-- Starts in the very next sector. -->
        <Partition>
          <Name>modemst2</Name>
          <Type>{0A288B1F-22C9-E33B-8F5D-0E81686A68CB}</Type>
          <TotalSectors>500</TotalSectors>
          <SingleSectorAlignment>true</SingleSectorAlignment>
        </Partition>
      </Partitions>
    </Store>
  </Stores>
</DeviceLayout>
