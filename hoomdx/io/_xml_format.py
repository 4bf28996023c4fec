"""The elements of HOOMD 1's XML format that hold arrays."""

from .._base import schema

#: Each is named after the snapshot's array. <type> holds names, and stands for typeid.
PARTICLE_ELEMENTS = tuple(name for name in schema.PARTICLES if name != "typeid")
#: The section of a snapshot for each element.
TOPOLOGY_ELEMENTS = {
    section.removesuffix("s"): section for section in schema.TOPOLOGY if section != "compounds"
}
