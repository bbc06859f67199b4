std = "min"
read_globals = { "Dissector", "DissectorTable", "ENC_UTF_8", "Proto", "ProtoExpert", "ProtoField", "base", "expert" }
