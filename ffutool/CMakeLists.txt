file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
add_executable(ffutool ${sources})
# The rest gets no more from the C library than ISO C has, so a system call there does not compile.
list(FILTER sources EXCLUDE REGEX "/ffutool/(os/linux|mount|station)/[^/]*$")
set_source_files_properties(${sources} PROPERTIES COMPILE_OPTIONS
                            "-std=c11;-U_GNU_SOURCE;-Werror=implicit-function-declaration")
target_include_directories(ffutool PRIVATE .)
# Only the public API is visible here: the command can do nothing that a program cannot.
target_link_libraries(ffutool PRIVATE ffu_static ffutool_dependencies)
if(FFU_STATIC)
  target_link_options(ffutool PRIVATE -static LINKER:--gc-sections)
endif()
