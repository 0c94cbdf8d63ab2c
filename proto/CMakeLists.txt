ka_folder_library(ka_proto . ka_fit ka_calibrate PkgConfig::CJSON m)
