"""Other programs' files. All functions are collective: rank 0 does the work."""

from ._hoomd_xml import read_xml, write_xml
from ._lammps_data import LAMMPSData, read_lammps_data

__all__ = ["LAMMPSData", "read_lammps_data", "read_xml", "write_xml"]
