"""HEPData's YAML: tables of binned rates, and of their correlations or covariances."""

from .measurement import read_folder, read_hepdata
from .tables import Table, tables_in

__all__ = ["Table", "read_folder", "read_hepdata", "tables_in"]
