"""Small input files, and the ways in which people save and damage them."""

import gzip
import random
import re

import numpy as np

from hoomdx import _schema

LAMMPS = """\
Water, of a sort

4 atoms
2 atom types
2 bonds
1 bond types
1 angles
1 angle types
1 dihedrals
1 dihedral types
1 impropers
1 improper types

0.0 10.0 xlo xhi
-2.0 6.0 ylo yhi
1.0 5.0 zlo zhi
2.0 1.0 -1.0 xy xz yz

Masses

2 1.008
1 15.999

Pair Coeffs # lj/cut

1 1.5e-01 3.2
2 0.0 1.0

Bond Coeffs # hybrid

1 harmonic 450.0 1.0

Atoms # full

30 7 2 0.4 12.5 1.0 2.0 0 0 0
5 7 1 -0.8 3.0 0.5 1.5e+00 1 -2 3
12 7 2 0.4 4.0 7.0 0.5 0 1 0
99 0 1 0.0 6.5 1.5 3.0 0 0 0

Velocities

12 0.1 0.2 0.3
99 0.0 0.0 0.0
5 -1.0 2.5e-01 0.0
30 4.0 5.0 6.0

Bonds

2 1 5 30
1 1 5 12

Angles

1 1 12 5 30

Dihedrals

1 1 99 12 5 30

Impropers

1 1 5 12 30 99
"""

XML = """\
<?xml version="1.0" encoding="UTF-8"?>
<hoomd_xml version="1.7">
<!-- Water, of a sort -->
<configuration time_step="1200" dimensions="3" natoms="3">
<box lx="10.0" ly="8.0" lz="4.0" xy="0.25" xz="0" yz="0"/>
<position num="3">
1.0 2.0 1.5e+00
-1.0 0.0 0.5
7.0 0.0 0.0
</position>
<image>
0 0 0
1 -2 3
1 0 0
</image>
<type>
O
H
H
</type>
<mass>
16.0
1.0
1.0
</mass>
<body>
-1
4294967295
0
</body>
<bond>
O-H 0 1
O-H 0 2
</bond>
<angle>
H-O-H 1 0 2
</angle>
<constraint>
1 2 1.6
</constraint>
<wall>
</wall>
</configuration>
</hoomd_xml>
"""

SAVED = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "indented": lambda text: text.replace("\n", "  \n  ").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "ctrl-z": lambda text: text.encode() + b"\x1a",
    "old title": lambda text: text.replace("Water", "Wasser, 3 Å").encode("cp1252"),
    "fortran": lambda text: text.replace("e+0", "D+0").replace("e-0", "d-0").encode(),
    "fortran without a letter": lambda text: text.replace("e+00", "+000").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}

_WORDS = (
    *("0", "-1", "1", "2", "0.5", "1e308", "-1e308", "1e-320", "1e999", "nan", "inf"),
    *("99999999999", "1D2", "1_0", "²", "#", "<", ">", "&", "Atoms"),
    *("", "\n", "\0", "9" * 5000, "Masses", "C", "&#10;", "<bond>", "sphere"),
)


def mutants(text, count, seed):
    """Copies of a file with one to three faults in words, lines or bytes."""
    rng = random.Random(seed)
    for _ in range(count):
        data = text.encode()
        for _ in range(rng.randint(1, 3)):
            unit = rng.choice([rb"[\w.+-]+|[^\w.+-]+"] * 4 + [rb".*\n?", rb"(?s)."])
            parts = re.findall(unit, data) or [b""]
            i, j = rng.randrange(len(parts)), rng.randrange(len(parts))
            word = rng.choice(_WORDS).encode()
            parts[i] = rng.choice([word, word, word, b"", parts[j], parts[i] * 2, rng.randbytes(1)])
            data = b"".join(parts)
        if rng.random() < 0.05:
            data = gzip.compress(data)
        yield data[: rng.randint(0, len(data))] if rng.random() < 0.05 else data


def check_mutants(read, path, text, count, seed):
    """Each must give a sound snapshot, or a ValueError with the file's name and a line."""
    loaded = 0
    for data in mutants(text, count, seed):
        path.write_bytes(data)
        try:
            snapshot = read(path)
        except ValueError as error:
            assert re.match(rf"{re.escape(str(path))}, line [1-9]\d*: ", str(error)), data
        else:
            loaded += 1
            for name in _schema.PARTICLES:
                assert np.isfinite(getattr(snapshot.particles, name)).all(), data
            assert (snapshot.particles.typeid < len(snapshot.particles.types)).all(), data
            assert (snapshot.bonds.group < snapshot.particles.N).all(), data
    assert 0 < loaded < count


def contents(snapshot):
    """All of a snapshot, in a form that == compares."""
    result = {"box": snapshot.configuration.box}
    for name, fields in _schema.SECTIONS.items():
        section = getattr(snapshot, name)
        result[name] = [section.types, {f: getattr(section, f).tolist() for f in fields}]
    return result


def unwrapped(snapshot):
    lx, ly, lz, xy, xz, yz = snapshot.configuration.box
    edges = np.array([[lx, 0, 0], [xy * ly, ly, 0], [xz * lz, yz * lz, lz]])
    return snapshot.particles.position + snapshot.particles.image @ edges
