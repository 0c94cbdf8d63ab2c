ka_folder_library(ka_fit . PkgConfig::CERF Threads::Threads m)
