<?xml version="1.0" encoding="utf-8"?>
<!--
  The user area of a 4 GB eMMC.
-->
<OEMDevicePlatform xmlns="http://schemas.microsoft.com/embedded/2004/10/ImageUpdate">
  <MinSectorCount>7372800</MinSectorCount>
  <DevicePlatformID>Example.Gateway.G1</DevicePlatformID>
</OEMDevicePlatform>
