"""*Whole runs*: k-means from seeding to inertia in one call of a kernel, for rows that fit in the CPU's cache.

Python would take longer over each step of such a run than the step itself does. Threads take whole runs: the restarts
of one problem, or many problems. The kernel knows only the common path, and hands any other run back to
`core/loop.py`, which starts it again from the same seeds.
"""
