"""Local arrays as other libraries see them: DLPack, the CUDA array interface, and assignment."""

import ctypes
import functools
import gc
import weakref

import molecules
import numpy as np
import pytest
import simulator
from systems import assert_close, everywhere, liquid, lj, nve, read

import hoomdx
from hoomdx import md

pytestmark = pytest.mark.skipif(not hoomdx.version.gpu_enabled, reason="this build has no CUDA")


class Tensor(ctypes.Structure):
    """The structures of dlpack.h."""

    _fields_ = [
        ("data", ctypes.c_void_p),
        ("device", ctypes.c_int32 * 2),
        ("ndim", ctypes.c_int32),
        ("code", ctypes.c_uint8),
        ("bits", ctypes.c_uint8),
        ("lanes", ctypes.c_uint16),
        ("shape", ctypes.POINTER(ctypes.c_int64)),
        ("strides", ctypes.POINTER(ctypes.c_int64)),
        ("byte_offset", ctypes.c_uint64),
    ]


MANAGER = [("context", ctypes.c_void_p), ("deleter", ctypes.CFUNCTYPE(None, ctypes.c_void_p))]


class Managed(ctypes.Structure):
    _fields_ = [("tensor", Tensor), *MANAGER]


class Versioned(ctypes.Structure):
    _fields_ = [
        ("version", ctypes.c_uint32 * 2),
        *MANAGER,
        ("flags", ctypes.c_uint64),
        ("tensor", Tensor),
    ]


USED = {Managed: b"used_dltensor", Versioned: b"used_dltensor_versioned"}


def consume(capsule, kind):
    """Takes the tensor over, as a consumer does."""
    get = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    address = get(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, USED[kind][5:])
    ctypes.pythonapi.PyCapsule_SetName(ctypes.py_object(capsule), USED[kind])
    return kind.from_address(address)


def contents(capsule, kind):
    managed = consume(capsule, kind)
    tensor = managed.tensor
    assert (tensor.device[0], tensor.lanes, tensor.byte_offset) == (2, 1, 0)
    values = np.empty(tensor.shape[: tensor.ndim], f"{'iuf'[tensor.code]}{tensor.bits // 8}")
    if values.size:
        assert tuple(s * values.itemsize for s in tensor.strides[: tensor.ndim]) == values.strides
        simulator.memcpy(values.ctypes.data, tensor.data, values.nbytes)
    managed.deleter(ctypes.addressof(managed))
    return values


@pytest.fixture
def gpu():
    return hoomdx.device.GPU(notice_level=1, precision="double")


def all_arrays(simulation, force, where):
    with getattr(simulation.state, f"{where}_local_snapshot") as local:
        names = [n for n in dir(local.particles) if "ghost" not in n]
        names += ["ghost_position", "ghost_tag", "position_with_ghost", "typeid_with_ghost"]
        yield from (getattr(local.particles, name) for name in names)
        yield from (getattr(s, name) for s in (local.bonds, local.constraints) for name in dir(s))
    with getattr(force, f"{where}_local_force_arrays") as arrays:
        yield from (arrays.force, arrays.potential_energy, arrays.torque, arrays.virial)
    with getattr(force.nlist, f"{where}_local_nlist_arrays") as arrays:
        yield from (arrays.head_list, arrays.n_neigh, arrays.nlist)


@pytest.mark.spmd
def test_every_array_is_exported(gpu):
    force = lj(r_cut=1.5)
    simulation = molecules.chains(6).start(gpu, [force])
    on_host = [np.from_dlpack(array).copy() for array in all_arrays(simulation, force, "cpu")]
    for array, expected in zip(all_arrays(simulation, force, "gpu"), on_host, strict=True):
        assert array.__dlpack_device__() == (2, gpu._gpu.id)
        assert array.__cuda_array_interface__["data"][1] is False  # or PyTorch refuses it
        for found in (
            contents(array.__dlpack__(stream=1), Managed),
            contents(array.__dlpack__(max_version=(1, 3), stream=2), Versioned),
            contents(array.__dlpack__(max_version=(1, 0), copy=True), Versioned),
            np.from_dlpack(array, device="cpu"),
        ):
            np.testing.assert_array_equal(found, expected, strict=True)


def test_capsules_follow_the_protocol(gpu):
    simulation = liquid(5).start(gpu, [lj()], nve())
    with simulation.state.gpu_local_snapshot as local:
        for name, copy, flags in [("velocity", None, 0), ("tag", False, 1), ("tag", True, 2)]:
            array = getattr(local.particles, name)
            managed = consume(array.__dlpack__(max_version=(1, 0), copy=copy), Versioned)
            assert (managed.version[0], managed.flags) == (1, flags)
            assert (managed.tensor.data == array.__cuda_array_interface__["data"][0]) != bool(copy)
            managed.deleter(ctypes.addressof(managed))
        with pytest.raises(BufferError, match="DLPack device"):
            array.__dlpack__(dl_device=(1, 0), copy=False)
        with pytest.raises(ValueError, match="not a CUDA stream"):
            array.__dlpack__(stream=0)
        if simulator.ACTIVE:
            for stream, waits in [(None, 0), (1, 0), (-1, 0), (2, 1), (0x7F00, 1)]:
                counts = simulator.counted(functools.partial(array.__dlpack__, stream=stream))
                assert counts["synchronizations"] == waits
        unused, taken = array.__dlpack__(), consume(array.__dlpack__(), Managed)
    with pytest.raises(RuntimeError, match="inside their `with` block"):
        array.__dlpack__()
    memory = weakref.ref(array._window)
    del array, unused
    gc.collect()
    assert memory() is not None
    taken.deleter(ctypes.addressof(taken))
    assert memory() is None


@pytest.mark.spmd
def test_assignment(gpu):
    class Pull(md.force.Custom):
        def set_forces(self, timestep):
            with self._state.gpu_local_snapshot as local, self.gpu_local_force_arrays as arrays:
                arrays.force = local.particles.velocity
                arrays.potential_energy[:] = 2

    system, pull = liquid(6), Pull()
    simulation = system.start(gpu, [pull])
    assert_close(everywhere(pull.forces), system.velocity, 0)
    assert pull.energy == 2 * 216
    with simulation.state.gpu_local_snapshot as local:
        tags = np.from_dlpack(local.particles.tag, device="cpu")
        local.particles.velocity = 1, 2, 3
        local.particles.charge[1:] = tags[1:]
        local.particles.charge[0] = tags[0]
    assert_close(read(simulation).velocity, np.tile([1, 2, 3], (216, 1)), 0)
    charges = simulation.state.get_snapshot()._parts["particles"]
    assert_close(everywhere(charges).charge, np.arange(216), 0)


def test_bad_writes_are_refused_and_change_nothing(gpu):
    simulation = (system := liquid(5)).start(gpu, [lj()], nve())
    with simulation.state.gpu_local_snapshot as local:
        with pytest.raises(ValueError, match="read-only"):
            local.particles.tag = 0
        with pytest.raises(ValueError, match=r"shape \(125, 3\) and the type float64"):
            local.particles.velocity = local.particles.image
        with pytest.raises(TypeError, match="consecutive rows"):
            local.particles.velocity[:, 2] = 0
        with pytest.raises(ValueError, match="broadcast"):
            local.particles.velocity = 1, 2

    def scribble():
        with simulation.state.gpu_local_snapshot as local:
            zeros, address = np.zeros(5), local.particles.tag.__cuda_array_interface__["data"][0]
            simulator.memcpy(address, zeros.ctypes.data, zeros.nbytes)

    with pytest.raises(ValueError, match="read-only form of tag"):
        scribble()
    assert_close(read(simulation).velocity, system.velocity, 0)
