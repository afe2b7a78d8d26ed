pkg_check_modules(CRITERION REQUIRED IMPORTED_TARGET criterion)

file(GLOB_RECURSE unit_sources CONFIGURE_DEPENDS unit/*.c)
add_executable(unit-tests ${unit_sources})
target_include_directories(unit-tests PRIVATE unit)
target_link_libraries(unit-tests PRIVATE ffu_internal PkgConfig::CRITERION)
add_test(NAME unit COMMAND unit-tests)

# Never built here: it puts sources that are compiled elsewhere in compile_commands.json, for clang-tidy.
file(GLOB fuzz_sources CONFIGURE_DEPENDS fuzz/*.c platforms/*.c shim/boot_marker.c ../examples/*.c)
if(fuzz_sources)
  add_library(fuzz-lint OBJECT EXCLUDE_FROM_ALL ${fuzz_sources})
  target_link_libraries(fuzz-lint PRIVATE ffu_internal)
  set_source_files_properties(fuzz/fuzz_station.c PROPERTIES INCLUDE_DIRECTORIES
                              ${PROJECT_SOURCE_DIR}/ffutool)
endif()

pkg_check_modules(ZSTD IMPORTED_TARGET libzstd)
if(ZSTD_FOUND)
  add_executable(codec-bench bench/codec_bench.c)
  target_link_libraries(codec-bench PRIVATE ffu_internal PkgConfig::ZSTD)
endif()

if(HAVE_FUSE)
  add_executable(slow-medium bench/slow_medium.c)
  target_link_libraries(slow-medium PRIVATE ffutool_dependencies)
endif()

find_library(IPSEC_MB IPSec_MB)
if(IPSEC_MB)
  add_executable(hash-bench bench/hash_bench.c)
  target_link_libraries(hash-bench PRIVATE ffu_internal ${IPSEC_MB})
endif()

add_library(fault-shim MODULE shim/fault_shim.c)
set_target_properties(fault-shim PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
target_compile_options(fault-shim PRIVATE -fno-sanitize=all)
target_link_options(fault-shim PRIVATE -fno-sanitize=all)
if(FFU_SANITIZE)
  target_compile_definitions(fault-shim PRIVATE SANITIZED)
endif()
target_link_libraries(fault-shim PRIVATE ${CMAKE_DL_LIBS} -pthread)
