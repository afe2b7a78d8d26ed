file(GLOB sources CONFIGURE_DEPENDS *.c)
add_executable(ffutool ${sources})
# Only the public headers are visible here: the command can do nothing that a program cannot.
target_include_directories(ffutool PRIVATE ${PROJECT_SOURCE_DIR}/libffu/include)
target_link_libraries(ffutool PRIVATE $<LINK_ONLY:ffu_internal> ffutool_dependencies)
