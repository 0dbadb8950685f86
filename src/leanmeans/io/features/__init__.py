"""The step from a table's columns to the features that are clustered. `step.py` applies it; `learning.py` makes it."""
