# Each layer uses only those above it. docs/architecture.md says what each is for.
ka_layer(ka_calibrate calibrate USES ka_fit PkgConfig::XRL m)
ka_layer(ka_filter filter USES ka_calibrate HEADERS filter.h learn.h noise.h record.h stream.h)
ka_layer(ka_measure measure USES ka_filter)
ka_layer(ka_base base USES ka_proto_base ka_calibrate PkgConfig::UV PkgConfig::ZMQ)
ka_layer(ka_store store USES ka_base ka_measure PkgConfig::SQLITE PkgConfig::UV HEADERS records.h store.h types.h)
ka_layer(ka_alerts alerts USES ka_proto_base ka_fit HEADERS alerts.h kinds.h trend.h trend_verdict.h)
ka_layer(ka_channel channel USES ka_proto_wire ka_alerts)
ka_layer(ka_source source USES ka_proto_dastard ka_base ka_channel)
ka_layer(ka_config config USES ka_proto_files ka_source PkgConfig::INIH)
ka_layer(ka_engine engine USES ka_config ka_store
         HEADERS engine.h host.h record.h requested_fit.h settings_change.h shape_cache.h shapes.h step_measure.h
                 steps.h turns.h)
ka_layer(ka_checkpoint checkpoint USES ka_engine)
ka_layer(ka_commands commands USES ka_checkpoint ka_proto_report)
ka_layer(ka_http transport/http USES ka_proto_files ka_web PkgConfig::MHD PkgConfig::UV HEADERS http.h options.h)
ka_layer(ka_transport transport USES ka_commands HEADERS sockets.h)

add_executable(kalphad daemon.c main.c)
target_link_libraries(kalphad PRIVATE ka_transport ka_http)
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
