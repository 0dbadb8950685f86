"""The compiled back end, for rows in this process: in memory or mapped, dense or sparse."""
