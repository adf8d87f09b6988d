"""Files and arrays to a checked `Record`."""

from lrf_pymc.records.record import SENSORS, Record

__all__ = ["SENSORS", "Record"]
