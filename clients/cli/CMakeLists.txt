# Each cmd_NAME.c defines `const ka_command ka_command_NAME`; commands.inc lists them for main.c.
file(GLOB commands CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} cmd_*.c)
list(TRANSFORM commands REPLACE "cmd_(.*)\\.c" "KA_COMMAND(\\1)")
list(JOIN commands "\n" command_list)
file(CONFIGURE OUTPUT commands.inc CONTENT "${command_list}\n")

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
list(FILTER sources EXCLUDE REGEX "/main\\.c$")
add_library(ka_cli STATIC ${sources})
target_link_libraries(ka_cli PUBLIC ka_proto PkgConfig::ZMQ PkgConfig::CURSES Threads::Threads)

add_executable(kalpha main.c)
target_include_directories(kalpha PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
target_link_libraries(kalpha PRIVATE ka_cli)
