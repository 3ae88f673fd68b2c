"""Limit equilibrium by the method of slices, and the search for the critical slip surface.

`solver` is the one plain wrapper. It imports the Numba kernels, which are the other modules but for `arrays`,
`packing` and `search`, only when it is first called. In the kernels every slip moves towards +x: one that
moves the other way is found in the mirror image of the section.
"""
