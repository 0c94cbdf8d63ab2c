# The package's compiled part, on the same objects as libkalpha. The whole package is laid out in python/ of the
# build, so that tests and benchmarks can import it with no install.
find_package(Python3 3.9 REQUIRED COMPONENTS Interpreter Development.Module)
set(package ${PROJECT_BINARY_DIR}/python/kalpha)

Python3_add_library(kalpha_python MODULE WITH_SOABI module.c model.c fit.c)
target_link_libraries(kalpha_python PRIVATE ka_fit)
ka_show_header(kalpha_python PRIVATE ${PROJECT_SOURCE_DIR}/proto/wire/result_fields.h proto/wire/result_fields.h)
# Another libkalpha in the same process must not stand in for this one.
target_link_options(kalpha_python PRIVATE LINKER:--exclude-libs,ALL)
set_target_properties(kalpha_python PROPERTIES OUTPUT_NAME _native LIBRARY_OUTPUT_DIRECTORY ${package}
                      C_VISIBILITY_PRESET hidden)

file(MAKE_DIRECTORY ${package})
file(GLOB modules CONFIGURE_DEPENDS ../src/kalpha/*.py)
foreach(module ${modules})
    get_filename_component(name ${module} NAME)
    file(CREATE_LINK ${module} ${package}/${name} SYMBOLIC)
endforeach()
