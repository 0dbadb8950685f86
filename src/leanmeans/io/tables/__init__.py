"""Tables as people save them. `table.read_table` is the way in, and `labelled.write_labelled` the way out."""
