"""Ways to assign one shard of rows to centres. All give the same bits."""
