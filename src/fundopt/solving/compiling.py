"""Compiling functions with JAX, and keeping the machine code on disk.

Nothing here changes JAX's settings or uses its default devices, so a program that uses JAX itself is left as it was.
"""

import hashlib
import os
import pickle
import platform
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar
from uuid import uuid4

import cloudpickle
import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jaxlib.version import __version__ as jaxlib_version
from jaxlib.xla_client import make_cpu_client
from numpy._core._multiarray_umath import __cpu_features__  # type: ignore[import-not-found]
from platformdirs import user_cache_path

from fundopt.solving import FIRST_PROCESS
from fundopt.versions import code_digest

Result = TypeVar("Result")

_FAULTS = ("SIGABRT", "SIGBUS", "SIGFPE", "SIGILL", "SIGSEGV")  # a thread's own, which cannot wait
_DEFERRED = {number for number in signal.Signals if number.name not in _FAULTS}


def with_signals_deferred(work: Callable[[], Result]) -> Result:
    """Do some work, and take any signal for this thread afterwards. Threads that the work starts never take one.

    XLA multiplies matrices with oneDNN, whose kernel before version 3.11.2 points the stack into the heap while it
    works. A signal that is handled just then, such as Ctrl-C or a profiler's timer, is written over other data.
    """
    if sys.platform == "win32":  # which handles no signal on the stack of a working thread
        return work()
    already_blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [])  # asked first, as the next call can be interrupted
    try:
        signal.pthread_sigmask(signal.SIG_BLOCK, _DEFERRED)
        return work()
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, already_blocked)


# Rounding depends on the number of threads, and a search magnifies it. With one, a seed gives one answer.
_OPTIONS: dict[str, str | bool] = {
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_experimental_ynn_fusion_type": "",  # that library is slower on arrays as small as a year's
}
_MOST_FILES = 200
_MOST_LOADED = 32
_DIGEST_BYTES = 32  # a file starts with the SHA-256 digest of the code that follows

_loaded: dict[tuple[int, str], Any] = {}  # the latest few executables by process and description, the oldest first


@cache
def _device(process: int) -> Any:
    """Give a device of this package's own. A forked process needs a new one, since threads do not survive a fork."""
    client: Any = with_signals_deferred(lambda: make_cpu_client(asynchronous=False, num_devices=1))
    return client.devices()[0]


def _arrays(record: Any) -> list[Any]:
    return [leaf for leaf in jax.tree.leaves(record) if isinstance(leaf, np.ndarray)]


def _is_double(record: Any) -> bool:
    return any(array.dtype == np.float64 for array in _arrays(record))


def _lowered(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Trace a function of the arrays within some arguments. All else in them is taken as fixed."""
    leaves, layout = jax.tree.flatten(arguments)

    def on_arrays(*traced: Any) -> Any:
        remaining = iter(traced)
        filled = [next(remaining) if isinstance(leaf, np.ndarray) else leaf for leaf in leaves]
        return function(*jax.tree.unflatten(layout, filled))

    device = _device(os.getpid())
    with jax.default_device(device), jax.enable_x64(_is_double(arguments)):
        # Unused arrays are kept, so that the program's text says which of them each of its parts reads.
        return jax.jit(on_arrays, keep_unused=True).lower(*jax.device_put(_arrays(arguments), device))


def _machine_code(lowered: Any) -> bytes:
    with jax.default_device(_device(os.getpid())):
        return pickle.dumps(serialize(lowered.compile(_OPTIONS)))


def _machine_code_from_new_process(function: Callable[..., Any], arguments: tuple[Any, ...]) -> bytes:
    """Compile in a new interpreter. In a forked process the compiler would wait for ever for threads that are gone."""
    with TemporaryDirectory() as folder:
        path = Path(folder) / "job"
        path.write_bytes(cloudpickle.dumps((function, arguments)))
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        subprocess.run([sys.executable, "-m", __name__, path], env=environment, check=True)
        return path.read_bytes()


def _write_cached(path: Path, code: bytes) -> None:
    """Write machine code, and drop the oldest beyond `_MOST_FILES`. A folder that cannot be written only costs time."""
    with suppress(OSError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        part = path.with_name(f"{uuid4().hex}.xla")
        part.write_bytes(hashlib.sha256(code).digest() + code)
        part.replace(path)
        oldest_first = sorted(path.parent.glob("[0-9a-f]" * 32 + ".xla"), key=os.path.getmtime)
        for old in oldest_first[:-_MOST_FILES]:
            old.unlink()


def _read_cached(path: Path) -> bytes | None:
    with suppress(OSError):
        content = path.read_bytes()
        digest, code = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
        if hashlib.sha256(code).digest() == digest:
            return code
    return None


def _executable(function: Callable[..., Any], arguments: tuple[Any, ...], description: str) -> Any:
    """Load the machine code that fits a description, or make it. Any change to this package's source makes it anew.

    No description says what an analyst's function will do. So arguments that hold one are traced, and the program
    that comes of that describes them.
    """
    lowered = None
    if not all(isinstance(leaf, np.ndarray | np.generic | int | float | str) for leaf in jax.tree.leaves(arguments)):
        lowered = _lowered(function, arguments)
        description = lowered.as_text()
    machine = platform.platform(), __cpu_features__, os.environ.get("XLA_FLAGS")
    versions = sys.version, jax.__version__, jaxlib_version, code_digest()
    name = hashlib.sha256(repr((description, machine, versions)).encode()).hexdigest()[:32]
    path = Path(os.environ.get("FUNDOPT_CACHE") or user_cache_path("fundopt", appauthor=False)) / f"{name}.xla"
    code = _read_cached(path)
    if code is None:
        if os.getpid() == FIRST_PROCESS:
            code = _machine_code(lowered or _lowered(function, arguments))
        else:
            code = _machine_code_from_new_process(function, arguments)
        _write_cached(path, code)
    device = _device(os.getpid())
    payload, inputs, outputs = pickle.loads(code)
    return deserialize_and_load(payload, inputs, outputs, backend=device.client, execution_devices=[device])


class Compiled:
    """A function of some `constants` and then of other arguments, as machine code that gives a NumPy array.

    All are arrays, alone or in named tuples. There is one compilation for each layout of the arrays and each value of
    the other fields, so the other arguments must be laid out alike in every call.
    """

    def __init__(self, function: Callable[..., Any], constants: Any) -> None:
        self._function, self._constants = function, constants
        self._is_double = _is_double(constants)
        with jax.enable_x64(self._is_double):
            self._on_device = jax.device_put(_arrays(constants), _device(os.getpid()))
        self._executable: Any = None

    def _load(self, arguments: tuple[Any, ...]) -> Any:
        leaves, layout = jax.tree.flatten(arguments)
        forms = [(leaf.shape, leaf.dtype) if isinstance(leaf, np.ndarray) else leaf for leaf in leaves]
        description = repr((self._function.__module__, self._function.__qualname__, layout, forms))
        key = os.getpid(), description
        if key not in _loaded:
            if len(_loaded) == _MOST_LOADED:
                oldest = next(iter(_loaded))
                del _loaded[oldest]
            _loaded[key] = _executable(self._function, arguments, description)
        return _loaded[key]

    def __call__(self, *arguments: Any) -> Any:
        if self._executable is None:
            self._executable = self._load((self._constants, *arguments))

        def run() -> Any:
            with jax.enable_x64(self._is_double):
                return np.asarray(self._executable(*self._on_device, *_arrays(arguments)))

        return with_signals_deferred(run)


if __name__ == "__main__":
    job = Path(sys.argv[1])
    job.write_bytes(_machine_code(_lowered(*pickle.loads(job.read_bytes()))))
