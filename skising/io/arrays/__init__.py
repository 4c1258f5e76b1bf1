"""Containers of arrays: MATLAB, HDF5, NumPy and R."""
