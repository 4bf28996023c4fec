"""Asks Debian's LAMMPS for reference values."""

import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
import reference

POTENTIALS = Path("/usr/share/lammps/potentials")
required = pytest.mark.skipif(
    not (shutil.which("lmp") and POTENTIALS.exists()), reason="needs lammps and lammps-data"
)


class Answer(NamedTuple):
    forces: np.ndarray
    energies: np.ndarray
    virial: np.ndarray


def run(folder, script):
    done = subprocess.run(
        ["lmp", "-log", "none"], input=script, text=True, cwd=folder, capture_output=True
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr


def write_data(path, system, style="atomic", columns=(), more=""):
    """`columns` stand between the type and the position."""
    h = reference.edges(system.box)
    low, n = -h.sum(axis=0) / 2, len(system.position)
    rows = np.column_stack([np.arange(n) + 1, system.typeid + 1, *columns, system.position])
    lines = ["test", "", f"{n} atoms", f"{len(system.types)} atom types"]
    lines += [f"{low[k]:.17g} {low[k] + h[k, k]:.17g} {a}lo {a}hi" for k, a in enumerate("xyz")]
    lines += [f"{h[1, 0]:.17g} {h[2, 0]:.17g} {h[2, 1]:.17g} xy xz yz", "", f"Atoms # {style}", ""]
    path.write_text(
        "\n".join(lines + [" ".join(f"{x:.17g}" for x in r) for r in rows]) + "\n" + more
    )


def evaluate(folder, cases):
    """For each system and its pair commands, in metal units."""
    script = ""
    for k, (system, commands) in enumerate(cases):
        write_data(folder / f"{k}.data", system)
        script += f"""
            clear
            units metal
            box tilt large
            read_data {k}.data
            mass * 1
            {commands}
            compute u all pe/atom
            compute w all stress/atom NULL pair
            dump d all custom 1 {k}.dump fx fy fz c_u c_w[*]
            dump_modify d sort id format float %.17g
            run 0
        """
    run(folder, script)
    tables = [np.loadtxt(folder / f"{k}.dump", skiprows=9, ndmin=2) for k in range(len(cases))]
    in_bar_cubic_angstrom, order = -1.6021765e6, [4, 7, 8, 5, 9, 6]
    return [Answer(t[:, :3], t[:, 3], t[:, order].sum(0) / in_bar_cubic_angstrom) for t in tables]
