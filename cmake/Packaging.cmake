# `cmake --install`, and a .deb through CPack.
include(CMakePackageConfigHelpers)
set(made ${PROJECT_BINARY_DIR}/packaging)
file(MAKE_DIRECTORY ${made})

# The programs, with manual pages made from their --help.
foreach(page kalpha.1 kalphad.8)
    get_filename_component(program ${page} NAME_WE)
    get_filename_component(section ${page} LAST_EXT)
    string(SUBSTRING ${section} 1 1 section)
    add_custom_command(OUTPUT ${made}/${page}.gz
                       COMMAND sh ${CMAKE_CURRENT_LIST_DIR}/manual.sh $<TARGET_FILE:${program}> ${section}
                               ${PROJECT_VERSION} ${made}/${page}
                       DEPENDS ${program} cmake/manual.sh cmake/manual.awk cmake/${page}.in
                       COMMENT "Writing ${page}" VERBATIM)
    add_custom_target(${program}_manual ALL DEPENDS ${made}/${page}.gz)
    install(TARGETS ${program})
    install(FILES ${made}/${page}.gz DESTINATION ${CMAKE_INSTALL_MANDIR}/man${section})
    install(FILES cmake/completion.bash DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions
            RENAME ${program})
endforeach()

# libkalpha. Its pkg-config and CMake files find the prefix from where they are, so the tree can be moved.
set_target_properties(kalpha_shared PROPERTIES EXPORT_NAME kalpha)
install(TARGETS kalpha_shared EXPORT kalpha INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(FILES daemon/fit/kalpha.h TYPE INCLUDE)
install(EXPORT kalpha NAMESPACE kalpha:: FILE kalphaConfig.cmake DESTINATION ${CMAKE_INSTALL_LIBDIR}/cmake/kalpha)
write_basic_package_version_file(${made}/kalphaConfigVersion.cmake COMPATIBILITY SameMajorVersion)
install(FILES ${made}/kalphaConfigVersion.cmake DESTINATION ${CMAKE_INSTALL_LIBDIR}/cmake/kalpha)
cmake_path(ABSOLUTE_PATH CMAKE_INSTALL_LIBDIR BASE_DIRECTORY ${CMAKE_INSTALL_PREFIX} OUTPUT_VARIABLE libraries)
cmake_path(ABSOLUTE_PATH CMAKE_INSTALL_INCLUDEDIR BASE_DIRECTORY ${CMAKE_INSTALL_PREFIX} OUTPUT_VARIABLE headers)
file(RELATIVE_PATH pkgconfig_to_headers ${libraries}/pkgconfig ${headers})
configure_file(cmake/kalpha.pc.in ${made}/kalpha.pc @ONLY)
install(FILES ${made}/kalpha.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

configure_file(cmake/InstallService.cmake.in ${made}/InstallService.cmake @ONLY)
install(SCRIPT ${made}/InstallService.cmake)

# The manual, with what it links to and the examples that its commands read, where they are in the checkout.
install(FILES README.md CONTRIBUTING.md TYPE DOC)
install(DIRECTORY docs TYPE DOC)
install(DIRECTORY proto/schemas proto/examples DESTINATION ${CMAKE_INSTALL_DOCDIR}/proto PATTERN .git* EXCLUDE)
install(DIRECTORY clients/python/examples DESTINATION ${CMAKE_INSTALL_DOCDIR}/clients/python
        PATTERN __pycache__ EXCLUDE)

# kalphad holds a copy of dygraphs, whose licence asks that its notice go along.
get_filename_component(dygraphs_folder "${KALPHA_DYGRAPHS}" DIRECTORY)
find_file(KALPHA_DYGRAPHS_LICENCE NAMES copyright LICENSE.txt NO_DEFAULT_PATH
          PATHS ${dygraphs_folder} ${dygraphs_folder}/.. /usr/share/doc/libjs-dygraphs DOC "dygraphs' licence")
if(KALPHA_DYGRAPHS_LICENCE)
    file(REAL_PATH ${KALPHA_DYGRAPHS_LICENCE} licence)
    install(FILES ${licence} TYPE DOC RENAME dygraphs-copyright)
else()
    message(WARNING "dygraphs' licence was not found; set KALPHA_DYGRAPHS_LICENCE before you pass on a package.")
endif()

set(CPACK_GENERATOR DEB)
set(CPACK_SET_DESTDIR ON)
set(CPACK_INSTALL_PREFIX /usr)
set(CPACK_STRIP_FILES ON)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE
    WORLD_READ WORLD_EXECUTE)
set(CPACK_PACKAGE_CONTACT "The Kalpha project" CACHE STRING "The package's maintainer")
set(CPACK_PACKAGE_DESCRIPTION
    "kalphad fits X-ray lines to each pixel's events as they arrive, by Poisson
maximum likelihood, and serves the resolutions over ZeroMQ and as a web
dashboard. The package also has the client, kalpha, and libkalpha.")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION science)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
# Symbols do not show the SQL that the store uses, nor that the units reload with /bin/kill.
set(CPACK_DEBIAN_PACKAGE_DEPENDS "libsqlite3-0 (>= 3.35), procps")
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS_POLICY ">=")
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
foreach(name conffiles triggers postinst prerm postrm)
    list(APPEND CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${CMAKE_CURRENT_LIST_DIR}/debian/${name})
endforeach()
include(CPack)
