"""A page that tells a person what the clusters of a table are.

`analysis.py` holds the steps in order, and is the place to start:

1. Before it, `columns.py` picks the categories, leaves out columns that would mislead, and spots stand-ins for missing
   values. `defaults.py` decides on scaling, logarithms, caps and places. `cli/report_choices.py` turns those decisions
   into the flags of `fit`.
2. `how_many.py` chooses k, or finds that the rows are one cloud. `second_look.py` checks its pick.
3. The rows are clustered, and `separation.py` measures the clusters in the space that k-means saw.
4. `portraits.py` describes each cluster from the file's own rows, never from the model's centres: numbers by
   `means.py`, other columns by `cells.py`, and embeddings by `texts.py`. `sentences.py` puts that into words.

`page.py` then fills in `page.html`, with drawings laid out by `charts.py`.
"""
