ka_folder_library(ka_calibrate calibrate ka_fit m)
ka_folder_library(ka_channel channel ka_proto)
ka_folder_library(ka_store store ka_proto PkgConfig::SQLITE PkgConfig::UV)
ka_folder_library(ka_http serve/http ka_proto ka_web PkgConfig::MHD PkgConfig::UV)
