"""The back end in NumPy alone, for small jobs on dense rows under the Euclidean cost. It compiles nothing.

It has the bits of the compiled one, and so is also the contract in its most readable form.
"""
