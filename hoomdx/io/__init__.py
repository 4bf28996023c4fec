"""Reads and writes systems in the formats of other programs."""

from ._lammps import read_lammps_data
from ._xml_reader import read_xml
from ._xml_writer import write_xml

__all__ = ["read_lammps_data", "read_xml", "write_xml"]
