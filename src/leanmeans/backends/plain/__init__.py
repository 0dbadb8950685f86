"""The back end in NumPy alone, for small jobs on dense rows under the Euclidean cost. It compiles nothing.

Its fits equal the compiled back end's bit for bit, so it is also the most readable statement of what they compute.
"""
