ka_folder_library(ka_calibrate calibrate ka_fit m)
ka_folder_library(ka_channel channel ka_proto)
ka_folder_library(ka_store store ka_proto PkgConfig::SQLITE PkgConfig::UV)
ka_folder_library(ka_http serve/http ka_proto ka_web PkgConfig::MHD PkgConfig::UV)

add_library(ka_config STATIC config_file.c source/dastard_address.c)
target_link_libraries(ka_config PUBLIC ka_proto PkgConfig::INIH)

file(GLOB sources CONFIGURE_DEPENDS *.c analysis/*.c base/*.c checkpoint/*.c serve/*.c source/*.c)
list(FILTER sources EXCLUDE REGEX "/(config_file|dastard_address)\\.c$")
add_executable(kalphad ${sources})
target_link_libraries(kalphad PRIVATE ka_channel ka_store ka_http ka_config PkgConfig::ZMQ)
if(SYSTEMD_FOUND)
    target_link_libraries(kalphad PRIVATE PkgConfig::SYSTEMD)
    target_compile_definitions(kalphad PRIVATE KALPHA_SYSTEMD)
endif()

# Debian's inih takes its limit on a line's length at run time; elsewhere it is 200 bytes.
include(CheckSymbolExists)
set(CMAKE_REQUIRED_LIBRARIES PkgConfig::INIH)
check_symbol_exists(ini_max_line ini.h KALPHA_INIH_AT_RUN_TIME)
if(KALPHA_INIH_AT_RUN_TIME)
    target_compile_definitions(ka_config PRIVATE KALPHA_INIH_AT_RUN_TIME)
endif()
