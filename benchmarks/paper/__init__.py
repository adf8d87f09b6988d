"""The results of Rogers and Friis, rebuilt beside ours: `python -m benchmarks.paper`."""
