"""Arrays that look into the engine's memory, and refuse use once their block has ended."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import numpy.typing as npt
from numpy.lib.mixins import NDArrayOperatorsMixin


class Permit:
    """Shared by all arrays of one ``with`` block."""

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
        self.lease = array.lease()
        self.shape, self.dtype = (len(rows), *field.shape), np.dtype(field.dtype)
        start = array.address + rows.start * array.element_bytes if rows else 0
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
    """GPU memory, for ``cupy.asarray``, ``torch.as_tensor``, Numba and the like."""

    def __init__(self, window: Window, permit: Permit) -> None:
        self._window, self._permit = window, permit
        self.shape, self.dtype = window.shape, window.dtype

    @property
    def __cuda_array_interface__(self) -> dict[str, Any]:
        self._permit.require()
        return {**self._window.interface, "stream": 1}  # the legacy default stream

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: Any = None) -> npt.NDArray[Any]:
        raise TypeError("This array is on the GPU. Use cupy.asarray, or the cpu_local form.")


class HostArray(NDArrayOperatorsMixin):
    """Acts as a NumPy array. Views of it are guarded too; new arrays are plain."""

    def __init__(self, array: npt.NDArray[Any], permit: Permit) -> None:
        self._array, self._permit = array, permit

    def _open(self) -> npt.NDArray[Any]:
        self._permit.require()
        return self._array

    def _guard(self, result: Any) -> Any:
        if type(result) in (list, tuple):
            return type(result)(self._guard(item) for item in result)
        if isinstance(result, np.ndarray) and np.may_share_memory(result, self._array):
            return HostArray(result, self._permit)
        return result

    def _call(self, function: Callable[..., Any], args: Any, kwargs: dict[str, Any]) -> Any:
        return self._guard(function(*_plain(args), **{k: _plain(v) for k, v in kwargs.items()}))

    def __array__(self, dtype: Any = None, copy: Any = None) -> npt.NDArray[Any]:
        return np.array(self._open(), dtype) if copy else np.asarray(self._open(), dtype)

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
    if type(value) in (list, tuple):
        return type(value)(_plain(item) for item in value)
    return value._open() if isinstance(value, HostArray) else value
