"""Scan geometries, the X-ray transform and its kernels."""
