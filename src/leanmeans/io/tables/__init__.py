"""Table files as people save them. `table.read_table` reads them, and `labelled.write_labelled` adds the clusters."""
