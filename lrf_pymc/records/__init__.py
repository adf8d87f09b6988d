"""Files and arrays to a checked `Record`."""

from lrf_pymc.records.health import Problem, problems
from lrf_pymc.records.inspection import Inspection, inspect
from lrf_pymc.records.reading import parse_rows, read
from lrf_pymc.records.record import SENSORS, Record
from lrf_pymc.records.writing import write_csv
