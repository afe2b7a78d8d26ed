<?xml version="1.0" encoding="utf-8"?>
<!--
  LUN 0 has at least 16 GiB, in sectors of 4096 bytes.
-->
<OEMDevicePlatform xmlns="http://schemas.microsoft.com/embedded/2004/10/ImageUpdate">
  <MinSectorCount>4194304</MinSectorCount>
  <DevicePlatformID>Example.Tablet.T8</DevicePlatformID>
</OEMDevicePlatform>
