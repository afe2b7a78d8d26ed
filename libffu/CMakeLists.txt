file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c ${PROJECT_SOURCE_DIR}/gpt/*.c)
include(${PROJECT_SOURCE_DIR}/cmake/Schemas.cmake)
embed_schemas(${CMAKE_CURRENT_BINARY_DIR}/schemas.c)
list(APPEND sources ${CMAKE_CURRENT_BINARY_DIR}/schemas.c)
add_library(ffu_objects OBJECT ${sources})
target_include_directories(ffu_objects PUBLIC include . ${PROJECT_SOURCE_DIR})
target_link_libraries(ffu_objects PUBLIC ffu_dependencies)

# Keeps the internal symbols, for the tests.
add_library(ffu_internal STATIC)
target_link_libraries(ffu_internal PUBLIC ffu_objects)
