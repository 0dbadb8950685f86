"""A class of rows for each metric and storage. Each implements the declarations of `rows/interface.py`."""
