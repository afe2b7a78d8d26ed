file(GLOB targets CONFIGURE_DEPENDS fuzz_*.c)
foreach(source ${targets})
  get_filename_component(name ${source} NAME_WE)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE ffu_internal)
  target_link_options(${name} PRIVATE -fsanitize=fuzzer)
endforeach()

# The station's settings are the command's, not the library's.
set(command ${PROJECT_SOURCE_DIR}/ffutool)
file(GLOB command_base ${command}/os/linux/*.c)
foreach(part station/settings station/rule station/text mount/program args/words show/output
             show/fold show/log)
  list(APPEND command_base ${command}/${part}.c)
endforeach()
add_library(command_parts STATIC ${command_base})
target_include_directories(command_parts PUBLIC ${command} ${PROJECT_SOURCE_DIR}/libffu/include)
target_link_libraries(command_parts PUBLIC ffutool_dependencies)
set_target_properties(fuzz_station PROPERTIES LINK_LIBRARIES "command_parts;ffu_static")
