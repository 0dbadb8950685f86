"""`fit_many`: the same fit of many problems, which are taken a group at a time."""
