include(CMakePackageConfigHelpers)

set(generated ${PROJECT_BINARY_DIR}/install)
file(MAKE_DIRECTORY ${generated})

# Under this name the command is a drop-in for NXP's tool.
file(CREATE_LINK ffutool ${generated}/elftosb SYMBOLIC)
file(CREATE_LINK ffutool.1 ${generated}/elftosb.1 SYMBOLIC)
install(TARGETS ffutool)
install(FILES ${generated}/elftosb TYPE BIN)

install(TARGETS ffu_static EXPORT ffu)
if(TARGET ffu)
  install(TARGETS ffu EXPORT ffu)
endif()
install(DIRECTORY libffu/include/ffu TYPE INCLUDE)

set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/ffu)
install(EXPORT ffu NAMESPACE ffu:: FILE ffuConfig.cmake DESTINATION ${package_folder})
write_basic_package_version_file(${generated}/ffuConfigVersion.cmake COMPATIBILITY SameMajorVersion)
install(FILES ${generated}/ffuConfigVersion.cmake DESTINATION ${package_folder})

# Relative to the file itself, as the prefix may be chosen as late as `cmake --install`.
file(RELATIVE_PATH to_headers ${CMAKE_INSTALL_FULL_LIBDIR} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
get_target_property(private_libraries ffu_dependencies INTERFACE_LINK_LIBRARIES)
list(JOIN private_libraries " " private_libraries)
configure_file(cmake/libffu.pc.in ${generated}/libffu.pc @ONLY)
install(FILES ${generated}/libffu.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

install(FILES docs/man/ffutool.1 ${generated}/elftosb.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(FILES docs/man/libffu.3 DESTINATION ${CMAKE_INSTALL_MANDIR}/man3)
install(FILES completions/ffutool.bash RENAME ffutool
        DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
install(FILES completions/_ffutool DESTINATION ${CMAKE_INSTALL_DATADIR}/zsh/site-functions)
install(FILES README.md TYPE DOC)
install(FILES LICENSE RENAME copyright TYPE DOC)
install(DIRECTORY docs examples manifests TYPE DOC PATTERN man EXCLUDE)

set(CPACK_GENERATOR DEB)
set(CPACK_STRIP_FILES ON)
set(CPACK_PACKAGE_CONTACT "The ffutool project")
set(CPACK_PACKAGE_DESCRIPTION
    "The command, and libffu with its headers. It also converts and flashes\nmicrocontroller images: UF2, Intel HEX, Universal Hex and NXP's SB.")
set(CPACK_PRE_BUILD_SCRIPTS ${CMAKE_CURRENT_LIST_DIR}/DebianLayout.cmake)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION admin)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS_POLICY ">=")
# Libraries that are loaded only when they are needed, which dpkg-shlibdeps cannot see.
set(loaded "")
if(HAVE_ARCHIVE)
  list(APPEND loaded "libarchive13 | libarchive13t64")
endif()
if(HAVE_CURL)
  list(APPEND loaded "libcurl4 | libcurl4t64")
endif()
list(JOIN loaded ", " CPACK_DEBIAN_PACKAGE_DEPENDS)
# Programs that some verbs run. Each is named when it is needed and missing.
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "dosfstools, e2fsprogs, exfatprogs, fuse2fs, fuse3, mtools, ntfs-3g, qemu-utils")
include(CPack)
