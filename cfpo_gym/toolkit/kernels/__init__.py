"""The toolkit's compiled loops, on plain arrays. Nothing outside the toolkit may import them.

The loops follow these conventions:

- A loop fills an array that it is handed. Most allocate nothing, and take a `scratch` array.
- An argument that may be absent is None. numba then compiles the loop without that branch.
- A hot loop indexes with `np.uint64`, which spares numba a test for negative indices.
- A loop trusts the shapes and indices of the toolkit's own arrays. What comes from an agent's
  code is checked on the way in. `tests/hostile_input.py` tries bad input with bounds checks on.
"""
