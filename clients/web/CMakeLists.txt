find_file(KALPHA_DYGRAPHS dygraph.min.js PATHS /usr/share/javascript/dygraphs /usr/local/share/javascript/dygraphs
          DOC "dygraph.min.js, version 2")
if(NOT KALPHA_DYGRAPHS)
    message(FATAL_ERROR "The dashboard needs dygraphs: install libjs-dygraphs, or set KALPHA_DYGRAPHS.")
endif()

file(GLOB files CONFIGURE_DEPENDS *.html *.css *.js *.svg)
list(APPEND files ${KALPHA_DYGRAPHS})
add_custom_command(OUTPUT embedded.c
                   COMMAND ${CMAKE_COMMAND} "-DFILES=${files}" -DOUTPUT=embedded.c
                           -P ${CMAKE_CURRENT_SOURCE_DIR}/embed.cmake
                   DEPENDS ${files} embed.cmake COMMENT "Embedding the dashboard" VERBATIM)
add_library(ka_web STATIC assets.c ${CMAKE_CURRENT_BINARY_DIR}/embedded.c)
ka_show_header(ka_web PUBLIC ${CMAKE_CURRENT_SOURCE_DIR}/assets.h clients/web/assets.h)
