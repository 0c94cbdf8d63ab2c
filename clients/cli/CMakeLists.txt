# Each layer uses only those above it.
ka_layer(ka_cli_base base USES ka_proto_files)
ka_layer(ka_cli_output output USES ka_cli_base ka_proto_plot)
ka_layer(ka_cli_connection connection USES ka_cli_output PkgConfig::ZMQ)
ka_layer(ka_cli_sim sim USES ka_cli_base ka_proto_dastard PkgConfig::ZMQ)
ka_layer(ka_cli_files files USES ka_cli_output ka_cli_sim Threads::Threads)
ka_layer(ka_cli_study study USES ka_cli_output Threads::Threads)
ka_layer(ka_cli_top top USES ka_cli_output PkgConfig::CURSES)
ka_layer(ka_cli commands USES ka_cli_connection ka_cli_files ka_cli_study ka_cli_top)

# Each commands/NAME.c defines `const ka_command ka_command_NAME`; commands.inc lists them for main.c.
file(GLOB commands CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR}/commands commands/*.c)
list(TRANSFORM commands REPLACE "(.*)\\.c" "KA_COMMAND(\\1)")
list(JOIN commands "\n" command_list)
file(CONFIGURE OUTPUT commands.inc CONTENT "${command_list}\n")

add_executable(kalpha main.c)
target_include_directories(kalpha PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
target_link_libraries(kalpha PRIVATE ka_cli)
