"""What any Numba code needs: the cache, vector lanes, small matrices, threads, the native Op."""
