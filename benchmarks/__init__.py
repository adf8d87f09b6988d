"""Speed, accuracy and calibration runs. Start one with `python -m benchmarks.NAME`."""
