<?xml version="1.0" encoding="utf-8"?>
<!--
  A 4 GB card. The id * stands for any device.
-->
<OEMDevicePlatform xmlns="http://schemas.microsoft.com/embedded/2004/10/ImageUpdate">
  <MinSectorCount>7372800</MinSectorCount>
  <DevicePlatformID>*</DevicePlatformID>
</OEMDevicePlatform>
