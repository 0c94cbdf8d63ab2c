# The sources are compiled once, for the programs' static library and for the shared libkalpha.
# The kernel is compiled once for each instruction set, and chosen at run time.
set(objects "")
function(ka_fit_part name pattern)
    file(GLOB sources CONFIGURE_DEPENDS ${pattern})
    add_library(${name} OBJECT ${sources})
    target_link_libraries(${name} PRIVATE PkgConfig::CERF)
    target_include_directories(${name} PRIVATE .)
    # kalpha.h makes visible what it declares.
    set_target_properties(${name} PROPERTIES C_VISIBILITY_PRESET hidden)
    target_compile_options(${name} PRIVATE -fno-semantic-interposition ${ARGN})
    set(objects ${objects} $<TARGET_OBJECTS:${name}> PARENT_SCOPE)
endfunction()

ka_fit_part(ka_fit_objects *.c)
ka_fit_part(ka_kernel_portable kernel/*.c)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64")
    ka_fit_part(ka_kernel_avx2 kernel/*.c -mavx2 -mfma -ffp-contract=fast -DKA_KERNEL_AVX2)
    ka_fit_part(ka_kernel_avx512 kernel/*.c -mavx512f -mavx512dq -mavx512vl -mfma -ffp-contract=fast -DKA_KERNEL_AVX512)
    target_compile_definitions(ka_fit_objects PRIVATE KA_HAVE_AVX)
endif()

add_library(ka_fit STATIC ${objects})
target_link_libraries(ka_fit PUBLIC PkgConfig::CERF Threads::Threads m)
foreach(header dots.h kalpha.h linear.h model.h)
    ka_show_header(ka_fit PUBLIC ${CMAKE_CURRENT_SOURCE_DIR}/${header} ${header})
endforeach()

add_library(kalpha_shared SHARED ${objects})
target_link_libraries(kalpha_shared PRIVATE PkgConfig::CERF Threads::Threads m)
set_target_properties(kalpha_shared PROPERTIES OUTPUT_NAME kalpha VERSION ${PROJECT_VERSION} SOVERSION 0
                      LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib)
