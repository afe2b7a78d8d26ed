find_package(PkgConfig REQUIRED)

add_library(ffu_dependencies INTERFACE)
add_library(ffutool_dependencies INTERFACE)

# Links by plain flags, so that the installed CMake package needs no search of its own.
function(use_modules name consumer)
  set(found ${name})
  if(FFU_STATIC)
    set(found ${name}_STATIC)
  endif()
  target_include_directories(${consumer} SYSTEM INTERFACE ${${found}_INCLUDE_DIRS})
  target_compile_options(${consumer} INTERFACE ${${found}_CFLAGS_OTHER})
  set(flags ${${found}_LDFLAGS})
  if(NOT FFU_STATIC) # these two are loaded when they are needed; see libffu/os/library.h
    list(REMOVE_ITEM flags -larchive -lcurl)
  endif()
  target_link_libraries(${consumer} INTERFACE ${flags})
endfunction()

# FFU_WITH_<name> is AUTO (use it if it is there), ON (demand it) or OFF. Defines HAVE_<name>.
function(optional_library name consumer purpose)
  set(default AUTO)
  if(FFU_STATIC AND NOT name STREQUAL "BLKID") # without it, apply finds no old RAID signatures
    set(default OFF) # they come as no static library, or as a large one
  endif()
  set(FFU_WITH_${name} ${default} CACHE STRING "${purpose}: AUTO, ON or OFF")
  if(FFU_WITH_${name} STREQUAL "AUTO")
    pkg_check_modules(${name} ${ARGN})
  elseif(FFU_WITH_${name})
    pkg_check_modules(${name} REQUIRED ${ARGN})
  endif()
  if(FFU_WITH_${name} AND ${name}_FOUND)
    use_modules(${name} ${consumer})
    target_compile_definitions(${consumer} INTERFACE HAVE_${name})
    set(HAVE_${name} ON PARENT_SCOPE)
  else()
    message(STATUS "Building without ${purpose}")
  endif()
endfunction()

optional_library(XML ffu_dependencies "libxml2, for OEM layouts" libxml-2.0)
optional_library(BLKID ffu_dependencies "libblkid, which names unknown volumes" blkid)
optional_library(EXT2FS ffu_dependencies "libext2fs, which maps ext2/3/4" ext2fs com_err)
optional_library(NBD ffu_dependencies "libnbd, for virtual disks" libnbd)
optional_library(ELF ffu_dependencies "libelf, for ELF input" libelf)
optional_library(ARCHIVE ffu_dependencies "libarchive, liblzma and libzstd, for packed files"
                 libarchive liblzma libzstd)
optional_library(CURL ffu_dependencies "libcurl, for HTTP and HTTPS" "libcurl>=7.66")
optional_library(FUSE ffu_dependencies "libfuse3, for mount and edit" "fuse3>=3.3")
if(HAVE_FUSE)
  use_modules(FUSE ffutool_dependencies)
  target_compile_definitions(ffutool_dependencies INTERFACE HAVE_FUSE)
endif()
optional_library(CURSES ffutool_dependencies "ncurses, for station" ncursesw)

pkg_check_modules(CORE REQUIRED "libcrypto>=3.0" zlib)
use_modules(CORE ffu_dependencies)
pkg_check_modules(XXHASH REQUIRED "libxxhash>=0.8") # its header holds all of it
target_include_directories(ffu_dependencies SYSTEM INTERFACE ${XXHASH_INCLUDE_DIRS})
if(FFU_STATIC AND "icuuc" IN_LIST XML_STATIC_LIBRARIES)
  target_link_libraries(ffu_dependencies INTERFACE -lstdc++) # ICU, under libxml2, does not name it
endif()
if(FFU_STATIC)
  target_compile_definitions(ffu_dependencies INTERFACE LINK_STATICALLY)
else()
  target_link_libraries(ffu_dependencies INTERFACE -ldl)
endif()
target_link_libraries(ffu_dependencies INTERFACE -pthread)

pkg_check_modules(JANSSON REQUIRED jansson)
use_modules(JANSSON ffutool_dependencies)
