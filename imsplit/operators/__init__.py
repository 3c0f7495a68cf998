"""Matrix-free PyLops operators, scan geometries and their kernels."""
