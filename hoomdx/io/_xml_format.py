"""The elements of HOOMD 1's XML format that hold arrays."""

from .. import _schema

#: Each is named after the snapshot's array. <type> holds names, and stands for typeid.
PARTICLE_ELEMENTS = tuple(name for name in _schema.PARTICLES if name != "typeid")
#: The section of a snapshot for each element.
TOPOLOGY_ELEMENTS = {
    section.removesuffix("s"): section for section in _schema.TOPOLOGY if section != "compounds"
}
