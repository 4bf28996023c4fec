"""Runs GROMACS on the solvated protein and the Lennard-Jones melt, as its own users would.

GMX names its program. conda-forge has it as the package `gromacs`.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import molecular
import numpy as np

import hoomdx

GMX = os.environ.get("GMX", "gmx")

#: The mesh and the lists are left to GROMACS. Its buffer allows a small drift of energy from pairs
#: that it misses. OpenMM's set-up, which hoomdx runs, corrects for dispersion and does not
#: shift Lennard-Jones; neither choice changes a force.
SETTINGS = """
    integrator = md
    dt = 0.002
    rvdw = 0.9
    vdw-modifier = none
    dispcorr = ener
    rcoulomb = 0.9
    coulombtype = PME
    constraints = h-bonds
    tcoupl = v-rescale
    tc-grps = System
    tau-t = 0.1
    ref-t = 300
    gen-vel = yes
    gen-seed = 11
    gen-temp = 300
"""


#: Lengths of sigma are taken as nm, and energies of epsilon as kJ/mol. The list is as short as
#: users make it: it is built every 20 steps without a check, and so may miss a few pairs.
MELT_SETTINGS = """
    integrator = md
    dt = 0.005
    rvdw = 2.5
    vdw-modifier = none
    rcoulomb = 2.5
    verlet-buffer-tolerance = -1
    rlist = 2.8
    nstlist = 20
    comm-mode = none
"""
MELT_TOPOLOGY = """
    [ defaults ]
    1 2
    [ atomtypes ]
    A 1 0 A 1 1
    [ moleculetype ]
    A 0
    [ atoms ]
    1 A 1 A A 1 0 1
    [ system ]
    melt
    [ molecules ]
"""


def is_installed() -> bool:
    return shutil.which(GMX) is not None


def _gmx(folder: Path, command: str, answer: str = "") -> None:
    environment = {name: value for name, value in os.environ.items() if name != "OMP_NUM_THREADS"}
    done = subprocess.run(
        [GMX, *command.split()],
        cwd=folder,
        input=answer,
        capture_output=True,
        text=True,
        env=environment,
    )
    if done.returncode != 0:
        sys.exit(f"gmx {command} failed:\n{done.stderr}")


def _write_protein(path: Path) -> None:
    """GROMACS adds the protein's hydrogens under its own names. Water keeps its own, since new ones
    would point in random directions and heat the system."""
    from openmm import app

    pdb = molecular.solvated_protein()
    model = app.Modeller(pdb.topology, pdb.positions)
    model.delete(
        [
            atom
            for atom in model.topology.atoms()
            if atom.element.symbol == "H" and atom.residue.name != "HOH"
        ]
    )
    for atom in model.topology.atoms():
        if atom.residue.name == "HOH":
            atom.name = {"O": "OW", "H1": "HW1", "H2": "HW2"}[atom.name]
    with path.open("w") as file:
        app.PDBFile.writeFile(model.topology, model.positions, file)


def _time(folder: Path, settings: str, warm_up: int, steps: int, threads: int) -> dict[str, Any]:
    """The rate after the warm-up, and the final temperature and energy."""
    total = warm_up + steps
    lengths = f"nsteps = {total}\nnstcalcenergy = {total}\nnstenergy = {total}\n"
    (folder / "grompp.mdp").write_text(settings + lengths)
    _gmx(folder, "grompp -maxwarn 5")
    _gmx(folder, f"mdrun -ntmpi 1 -ntomp {threads} -resetstep {warm_up} -noconfout -nb cpu")
    _gmx(folder, "energy -xvg none", "Potential\nTemperature\n")
    atoms = int((folder / "conf.gro").read_text().splitlines()[1])
    ns_per_day = float(re.findall(r"Performance:\s+(\S+)", (folder / "md.log").read_text())[0])
    dt = float(re.findall(r"dt = (\S+)", settings)[0])
    _, energy, kelvin = map(float, (folder / "energy.xvg").read_text().splitlines()[-1].split())
    return {
        "particles": atoms,
        "rate": atoms * ns_per_day * 1e3 / dt / 86400,
        "kT": kelvin * hoomdx.units.nm_kj_mol.kB,
        "energy": energy / atoms,
    }


def time_protein(warm_up: int, steps: int, threads: int = 1) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _write_protein(folder / "protein.pdb")
        _gmx(folder, "pdb2gmx -f protein.pdb -ff amber14sb -water tip3p")
        return _time(folder, SETTINGS, warm_up, steps, threads)


def time_melt(start: hoomdx.Snapshot, warm_up: int, steps: int, threads: int = 1) -> dict[str, Any]:
    edge, particles = start.configuration.box[0], start.particles
    rows = np.hstack([particles.position + edge / 2, particles.velocity])
    atom = "%5d" + "A".ljust(5) + "A".rjust(5) + "%5d" + 3 * "%8.3f" + 3 * "%8.4f"
    lines = [atom % (k % 100_000, k % 100_000, *row) for k, row in enumerate(rows, 1)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        box = f"{edge} {edge} {edge}\n"
        (folder / "conf.gro").write_text("\n".join(["melt", str(len(rows)), *lines, box]))
        (folder / "topol.top").write_text(f"{MELT_TOPOLOGY}A {len(rows)}\n")
        return _time(folder, MELT_SETTINGS, warm_up, steps, threads)
