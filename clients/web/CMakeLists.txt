ka_folder_library(ka_web .)
