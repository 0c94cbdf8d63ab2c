# No folder of the source tree is on a target's include path. A target sees links to its own headers and to those
# of the targets that it uses, so a wrong include fails to compile.
# Headers are named from the top ("proto/wire/events.h") or from daemon/ ("channel/ring.h").
file(REMOVE_RECURSE ${PROJECT_BINARY_DIR}/headers)

# Let `target` (PRIVATE), or its users too (PUBLIC), include the file or folder at `path` as `name`.
function(ka_show_header target scope path name)
    file(RELATIVE_PATH folder ${PROJECT_SOURCE_DIR} ${CMAKE_CURRENT_SOURCE_DIR})
    set(root ${PROJECT_BINARY_DIR}/headers/${folder}/${target}/${scope})
    get_filename_component(parent ${root}/${name} DIRECTORY)
    file(MAKE_DIRECTORY ${parent})
    file(CREATE_LINK ${path} ${root}/${name} SYMBOLIC)
    target_include_directories(${target} ${scope} ${root})
endfunction()

# ka_layer(TARGET FOLDER USES target... [HEADERS file...])
# A static library of the C files in a folder. Its users see all of its headers, or only those listed.
function(ka_layer target folder)
    cmake_parse_arguments(PARSE_ARGV 2 layer "" "" "USES;HEADERS")
    get_filename_component(path ${folder} ABSOLUTE)
    file(RELATIVE_PATH name ${PROJECT_SOURCE_DIR} ${path})
    string(REGEX REPLACE "^daemon/" "" name ${name})
    file(GLOB sources CONFIGURE_DEPENDS ${path}/*.c)
    add_library(${target} STATIC ${sources})
    target_link_libraries(${target} PUBLIC ${layer_USES})
    if(layer_HEADERS)
        ka_show_header(${target} PRIVATE ${path} ${name})
        foreach(header ${layer_HEADERS})
            ka_show_header(${target} PUBLIC ${path}/${header} ${name}/${header})
        endforeach()
    else()
        ka_show_header(${target} PUBLIC ${path} ${name})
    endif()
endfunction()
