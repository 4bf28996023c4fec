"""Arrays that look into the engine's memory, and refuse use once their block has ended."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import numpy.typing as npt
from numpy.lib.mixins import NDArrayOperatorsMixin

from .._engine import base

# DLPack's kinds of device, and its flags.
_HOST, _CUDA = (1, 0), 2
_READ_ONLY, _COPIED = 1, 2


class Permit:
    """Whether a ``with`` block is still open. All the arrays that it has lent share one."""

    valid = False

    def require(self) -> None:
        if not self.valid:
            raise RuntimeError(
                "Local arrays can be used only inside their `with` block. "
                "To keep one, copy it there."
            )


class Window:
    """Describes part of an engine array, and keeps its memory from being freed."""

    def __init__(self, array: Any, field: Any, rows: range, writable: bool) -> None:
        self.lease, self.writable = array.lease(), writable
        self.shape, self.dtype = (len(rows), *field.shape), np.dtype(field.dtype)
        self.start = start = array.address + rows.start * array.element_bytes if rows else 0
        self.interface = {
            "version": 3,
            "shape": self.shape,
            "typestr": self.dtype.str,
            "data": (start, not writable),
            "strides": None,
        }

    def on_host(self) -> npt.NDArray[Any]:
        if not self.shape[0]:
            return np.empty(self.shape, self.dtype)
        self.__array_interface__ = self.interface
        return np.asarray(self)


class DeviceArray:
    """GPU memory, for ``torch.from_dlpack``, ``torch.as_tensor``, ``cupy.asarray`` and the like.

    The whole, or a range of rows, can be assigned numbers, a host array or a GPU array.
    """

    def __init__(self, window: Window, permit: Permit, device: Any) -> None:
        self._window, self._permit, self._device = window, permit, device
        self.shape, self.dtype = window.shape, window.dtype
        self._row_bytes = self.dtype.itemsize * math.prod(self.shape[1:])

    @property
    def read_only(self) -> bool:
        return not self._window.writable

    def _open(self) -> Any:
        """Returns the engine's module, which now works on this array's GPU."""
        self._permit.require()
        self._device._activate()
        return self._device._module

    @property
    def __cuda_array_interface__(self) -> dict[str, Any]:
        self._permit.require()
        # PyTorch refuses an array that is marked read-only. Stream 1 is the legacy default one.
        return {**self._window.interface, "data": (self._window.start, False), "stream": 1}

    def __dlpack_device__(self) -> tuple[int, int]:
        return _CUDA, self._device._gpu.id

    def __dlpack__(
        self,
        *,
        stream: int | None = None,
        max_version: tuple[int, int] | None = None,
        dl_device: tuple[int, int] | None = None,
        copy: bool | None = None,
    ) -> Any:
        module, here = self._open(), self.__dlpack_device__()
        place = here if dl_device is None else tuple(dl_device)
        if place != here and (place != _HOST or copy is False):
            raise BufferError(f"This array is on the DLPack device {here}, and not on {place}.")
        if stream is not None and (not isinstance(stream, int) or stream == 0 or stream < -1):
            raise ValueError(f"{stream!r} is not a CUDA stream in DLPack's terms.")
        owner: Any = self._window
        address, flags = self._window.start, 0 if self._window.writable else _READ_ONLY
        if place == _HOST or copy:
            module.synchronize_device()  # for what the script has written on other streams
            owner = np.empty(self.shape, self.dtype)
            if place == _HOST:
                module.download(owner, address)
                address = owner.ctypes.data
            else:
                owner = module.Array(owner)
                module.copy(owner.address, address, len(self) * self._row_bytes)
                address = owner.address
            flags = _COPIED
        if stream not in (None, -1, 1):  # another stream may not wait for the engine's
            module.synchronize_device()
        versioned = max_version is not None and max_version[0] >= 1
        return base.dlpack_capsule(
            owner, address, place, self.dtype, self.shape, flags=flags if versioned else None
        )

    def __setitem__(self, index: Any, value: Any) -> None:
        module = self._open()
        if not self._window.writable:
            raise ValueError("This array is read-only.")
        start, shape = self._rows(index)
        source = getattr(value, "__cuda_array_interface__", None)
        if source is None:
            rows = np.empty(shape, self.dtype)
            rows[...] = value
        else:
            _require_layout(source, shape, self.dtype)
        # Other libraries' streams may be at work on either array, before and after.
        module.synchronize_device()
        if source is None:
            module.upload(start, rows)
        elif (origin := source["data"][0]) != start:
            size = self.dtype.itemsize * math.prod(shape)
            if abs(origin - start) < size:
                raise ValueError("The two GPU arrays overlap. Copy the source first.")
            module.copy(start, origin, size)
        module.synchronize_device()

    def _rows(self, index: Any) -> tuple[int, tuple[int, ...]]:
        """The address and the shape of what an index selects."""
        index = slice(None) if index is ... else index
        is_simple = isinstance(index, slice | int | np.integer) and not isinstance(index, bool)
        rows = range(len(self))[index] if is_simple else None
        if isinstance(rows, int):
            return self._window.start + rows * self._row_bytes, self.shape[1:]
        if rows is None or rows.step != 1:
            raise TypeError(
                "Only a row or consecutive rows of a GPU array can be assigned. For other indices, "
                "use cupy.asarray or torch.as_tensor."
            )
        return self._window.start + rows.start * self._row_bytes, (len(rows), *self.shape[1:])

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: Any = None) -> npt.NDArray[Any]:
        raise TypeError("This array is on the GPU. Use cupy.asarray, or the cpu_local form.")


def _require_layout(source: dict[str, Any], shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    """A GPU array is copied as it is, since converting it would need the host."""
    found = tuple(source["shape"]), np.dtype(source["typestr"])
    packed = [dtype.itemsize * math.prod(shape[k + 1 :]) for k in range(len(shape))]
    axes = zip(shape, packed, source.get("strides") or packed, strict=False)
    has_gaps = any(length > 1 and stride != wanted for length, wanted, stride in axes)
    if found != (shape, dtype) or has_gaps or source.get("mask") is not None:
        raise ValueError(
            f"A GPU array that is assigned must be contiguous, with the shape {shape} and the type "
            f"{dtype}. This one has the shape {found[0]}, the type {found[1]} and the strides "
            f"{source.get('strides')}."
        )


class HostArray(NDArrayOperatorsMixin):
    """Acts as a NumPy array. Views of it are guarded too; new arrays are plain."""

    def __init__(self, array: npt.NDArray[Any], permit: Permit) -> None:
        self._array, self._permit = array, permit

    def _open(self) -> npt.NDArray[Any]:
        self._permit.require()
        return self._array

    @property
    def read_only(self) -> bool:
        return not self._array.flags.writeable

    def _guard(self, result: Any) -> Any:
        """Wraps a result that views the engine's memory, so that it expires with the block."""
        if type(result) in (list, tuple):
            return type(result)(self._guard(item) for item in result)
        if isinstance(result, np.ndarray) and np.may_share_memory(result, self._array):
            return HostArray(result, self._permit)
        return result

    def _call(self, function: Callable[..., Any], args: Any, kwargs: dict[str, Any]) -> Any:
        return self._guard(function(*_plain(args), **{k: _plain(v) for k, v in kwargs.items()}))

    def __array__(self, dtype: Any = None, copy: Any = None) -> npt.NDArray[Any]:
        return np.array(self._open(), dtype) if copy else np.asarray(self._open(), dtype)

    def __dlpack__(self, **options: Any) -> Any:
        return self._open().__dlpack__(**options)

    def __dlpack_device__(self) -> tuple[int, int]:
        return _HOST

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **kwargs: Any) -> Any:
        return self._call(getattr(ufunc, method), args, kwargs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return self._call(function, args, kwargs)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        value = getattr(self._open(), name)
        if callable(value):
            return lambda *args, **kwargs: self._call(getattr(self._open(), name), args, kwargs)
        return self._guard(value)

    def __getitem__(self, index: Any) -> Any:
        return self._guard(self._open()[_plain(index)])

    def __setitem__(self, index: Any, value: Any) -> None:
        self._open()[_plain(index)] = _plain(value)

    def __len__(self) -> int:
        return len(self._open())

    def __bool__(self) -> bool:
        return bool(self._open())

    def __iter__(self) -> Iterator[Any]:
        return (self[row] for row in range(len(self)))

    def __repr__(self) -> str:
        return f"HostArray({self._array if self._permit.valid else 'expired'})"


def _plain(value: Any) -> Any:
    """Unwraps HostArrays, also within lists and tuples, for passing to NumPy."""
    if type(value) in (list, tuple):
        return type(value)(_plain(item) for item in value)
    return value._open() if isinstance(value, HostArray) else value
