# The sources are compiled once, for the programs' static library and for the shared libkalpha.
file(GLOB sources CONFIGURE_DEPENDS *.c)
add_library(ka_fit_objects OBJECT ${sources})
target_link_libraries(ka_fit_objects PRIVATE PkgConfig::CERF)
# kalpha.h makes visible what it declares.
set_target_properties(ka_fit_objects PROPERTIES C_VISIBILITY_PRESET hidden)
target_compile_options(ka_fit_objects PRIVATE -fno-semantic-interposition)

add_library(ka_fit STATIC $<TARGET_OBJECTS:ka_fit_objects>)
target_link_libraries(ka_fit PUBLIC PkgConfig::CERF Threads::Threads m)

add_library(kalpha_shared SHARED $<TARGET_OBJECTS:ka_fit_objects>)
target_link_libraries(kalpha_shared PRIVATE PkgConfig::CERF Threads::Threads m)
set_target_properties(kalpha_shared PROPERTIES OUTPUT_NAME kalpha VERSION ${PROJECT_VERSION} SOVERSION 0
                      LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib)
