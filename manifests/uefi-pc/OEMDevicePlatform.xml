<?xml version="1.0" encoding="utf-8"?>
<!--
  The smallest disk is 32 GB. Ids are Manufacturer.Family.Product, as in SMBIOS.
-->
<OEMDevicePlatform xmlns="http://schemas.microsoft.com/embedded/2004/10/ImageUpdate">
  <MinSectorCount>62500000</MinSectorCount>
  <DevicePlatformIDs>
    <ID>Example.Kiosk.K100</ID>
    <ID>Example.Kiosk.K200</ID>
  </DevicePlatformIDs>
</OEMDevicePlatform>
