"""Runs GROMACS on the benchmarks' solvated protein, as its own users would set it up.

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


def time_protein(warm_up: int, steps: int, threads: int = 1) -> dict[str, Any]:
    """The rate after the warm-up, and the final temperature and energy."""
    with tempfile.TemporaryDirectory() as name:
        folder, total = Path(name), warm_up + steps
        _write_protein(folder / "protein.pdb")
        _gmx(folder, "pdb2gmx -f protein.pdb -ff amber14sb -water tip3p")
        lengths = f"nsteps = {total}\nnstcalcenergy = {total}\nnstenergy = {total}\n"
        (folder / "grompp.mdp").write_text(SETTINGS + lengths)
        _gmx(folder, "grompp -maxwarn 5")
        _gmx(folder, f"mdrun -ntmpi 1 -ntomp {threads} -resetstep {warm_up} -noconfout -nb cpu")
        _gmx(folder, "energy -xvg none", "Potential\nTemperature\n")
        atoms = int((folder / "conf.gro").read_text().splitlines()[1])
        ns_per_day = float(re.findall(r"Performance:\s+(\S+)", (folder / "md.log").read_text())[0])
        _, energy, kelvin = map(float, (folder / "energy.xvg").read_text().splitlines()[-1].split())
    return {
        "particles": atoms,
        "rate": atoms * ns_per_day * 1e3 / 0.002 / 86400,
        "kT": kelvin * hoomdx.units.nm_kj_mol.kB,
        "energy": energy / atoms,
    }
