"""The cheapest assignment in which every cluster's size is within its limits.

It is a transport problem with far more rows than clusters, so it is solved on the graph of the clusters. Each cluster
has a *price*, and each row sits where its cost plus the price is least. Such an assignment is optimal once it is within
the limits, the high-priced clusters are full and the low-priced ones have their least size. A row's *loss* on the edge
from its cluster to another is its cost there less its cost here. A cluster's *excess* is its size less the size that
its price calls for; the excess of an assignment is the sum of the positive ones.

`borders.py` places the rows at the last prices. `paths.py` then moves rows along shortest paths, and raises prices,
until the limits hold. `edges.py` finds the row with the least loss on an edge, and `holdings.py` records the moves.
`transport.py` drives these. Rows with weights may end up split among clusters, and `repair.py` makes them whole.

Float32 scores only ever rule rows out, so the result is the same on every processor and any number of threads.
"""
