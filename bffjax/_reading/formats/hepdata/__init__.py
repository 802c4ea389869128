"""HEPData's YAML: tables of binned rates, and of their correlations or covariances."""

from .measurement import read_folder, read_hepdata
from .tables import RecordTable, tables_in

__all__ = ["RecordTable", "read_folder", "read_hepdata", "tables_in"]
