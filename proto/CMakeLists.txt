ka_layer(ka_proto_base base USES PkgConfig::CJSON m)
ka_layer(ka_proto_wire wire USES ka_proto_base ka_measure)
ka_layer(ka_proto_dastard dastard USES ka_proto_base)
ka_layer(ka_proto_files files USES ka_proto_wire)
