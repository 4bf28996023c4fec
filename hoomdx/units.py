"""The engine has no units. These are the constants of three consistent systems.

Multiply to give a value, and divide to read one: with ``u = hoomdx.units.metal``, a time step is
``2 * u.fs``, a temperature ``300 * u.kB``, and a pressure reads as ``thermo.pressure / u.GPa``.
"""

import math

# SI's defining constants, and CODATA 2018.
_CHARGE, _AVOGADRO, _BOLTZMANN = 1.602176634e-19, 6.02214076e23, 1.380649e-23
_PERMITTIVITY = 8.8541878128e-12


class Units:
    """Common units in a system whose masses are in g/mol, and whose charges are in e.

    Args:
        energy: The unit of energy, in joules.
        length: The unit of length, in metres.
    """

    def __init__(self, energy: float, length: float) -> None:
        joule, metre, kilogram = 1 / energy, 1 / length, 1e3 * _AVOGADRO
        second = metre * math.sqrt(kilogram / joule)
        self.amu = 1.0
        self.angstrom, self.nm = 1e-10 * metre, 1e-9 * metre
        self.fs, self.ps, self.ns = 1e-15 * second, 1e-12 * second, 1e-9 * second
        self.eV = _CHARGE * joule
        self.kJ_per_mol = 1e3 / _AVOGADRO * joule
        self.kcal_per_mol = 4.184 * self.kJ_per_mol
        #: kT at one kelvin.
        self.kB = _BOLTZMANN * joule
        self.Pa = joule / metre**3
        self.bar, self.atm, self.GPa = 1e5 * self.Pa, 101325 * self.Pa, 1e9 * self.Pa
        self.g_per_cm3 = 1e3 * kilogram / metre**3
        #: For a conductivity whose temperatures are in kelvin.
        self.W_per_m_K = joule / second / metre
        #: e^2 / (4 pi epsilon_0).
        self.coulomb = _CHARGE**2 / (4 * math.pi * _PERMITTIVITY) * joule * metre
        #: The elementary charge, for forces whose energy is plainly q q / r.
        self.e = math.sqrt(self.coulomb)
        self.debye = 1e-21 / 299792458 / _CHARGE * metre * self.e


#: eV and angstrom, as in ASE. The unit of time is 10.18 fs, unlike in LAMMPS.
metal = Units(_CHARGE, 1e-10)
#: kcal/mol and angstrom. The unit of time is 48.89 fs.
real = Units(4184 / _AVOGADRO, 1e-10)
#: kJ/mol, nm and ps, as in OpenMM and GROMACS.
nm_kj_mol = Units(1e3 / _AVOGADRO, 1e-9)
