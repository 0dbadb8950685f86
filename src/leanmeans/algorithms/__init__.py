"""Ways to assign one shard of rows to centres, and `auto`, which picks among them. All give the same bits."""
