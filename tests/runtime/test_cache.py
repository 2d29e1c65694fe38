"""Kernels across processes: the disk cache, read-only installs and the notice on a terminal.

Each test installs a package of one kernel beside a copy of `runtime`, which starts in a moment.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from pmapd_model import runtime

CALLEE = """
from pmapd_model.runtime.jit import inline
from numba.extending import intrinsic
from collections import namedtuple
import numpy as np
FACTOR = 2.0
TABLE = np.array([0.0, 2.00])
Pair = namedtuple("Pair", "first second")

def emit(context, builder, signature, arguments):
    return builder.fmul(*arguments)

@intrinsic
def combined(typing, x, y):
    return x(x, y), emit

@inline
def scaled(x):
    return FACTOR * x
"""
KERNEL = """
import numpy as np
from pmapd_model import callee
from pmapd_model.callee import scaled
from pmapd_model.runtime.jit import kernel

@kernel
def by_name(values):
    return scaled(values[0])

@kernel
def by_module(values):
    return callee.scaled(values[0])

@kernel
def by_field(pair):
    return pair.first

@kernel
def by_table(values):
    return callee.TABLE[1] * values[0]

@kernel
def by_intrinsic(values):
    return callee.combined(values[0], 2.0)
"""
SCRIPT = """
import json, sys
from concurrent.futures import ThreadPoolExecutor
import numpy as np
from numba.core import event
from pmapd_model import loops

{prelude}
def call(kind):
    if "{kernel}" == "by_field":
        return loops.by_field(loops.callee.Pair(6.0, 7.0))
    return loops.{kernel}(np.full(1, 3, kind) if kind else (3.0,))

with event.install_recorder("numba:compile") as record, ThreadPoolExecutor(4) as pool:
    values = list(pool.map(call, {kinds}))
lowering = "numba.np.linalg" in sys.modules
print(json.dumps(dict(values=values, compiled=bool(record.buffer), lowering=lowering)))
"""


class Install:
    def __init__(self, root):
        self.root, self.package, self.home = root, root / "pmapd_model", root / "home"
        source = Path(runtime.__file__).parent
        shutil.copytree(source, self.package / "runtime", ignore=lambda *_: ["__pycache__"])
        for name, text in {"__init__": "", "callee": CALLEE, "loops": KERNEL}.items():
            (self.package / f"{name}.py").write_text(text)

    def start(self, kernel="by_name", kinds=("f8",), prelude="", stderr=subprocess.PIPE):
        script = SCRIPT.format(kernel=kernel, kinds=kinds, prelude=prelude)
        env = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA_", "XDG_"))}
        env |= {"HOME": str(self.home), "PYTHONDONTWRITEBYTECODE": "1", "PYTHONPATH": "."}
        command = [sys.executable, "-c", script]
        return subprocess.Popen(
            command, cwd=self.root, env=env, stdout=subprocess.PIPE, stderr=stderr, text=True
        )

    def run(self, **options):
        return finished(self.start(**options))

    def make_read_only(self):
        """A file where the cache's folder belongs stops root too, which permissions do not."""
        (self.package / "runtime" / "__pycache__").touch()


def finished(process):
    output, errors = process.communicate(timeout=240)
    assert process.returncode == 0 and not errors, errors
    return json.loads(output)


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


def test_a_second_run_neither_compiles_nor_imports_numbas_lowering(install):
    assert install.run() == {"values": [6], "compiled": True, "lowering": True}
    assert install.run() == {"values": [6], "compiled": False, "lowering": False}


@pytest.mark.parametrize(
    ("kernel", "old", "new", "value"),
    [
        ("by_name", "* x", "+ x", 5),
        ("by_module", "2.0", "4.0", 12),
        ("by_table", "2.00", "3.00", 9),
        ("by_intrinsic", "fmul", "fadd", 5),
        ("by_field", "first second", "second first", 7),
    ],
)
def test_a_change_to_a_callee_in_another_file_is_noticed(install, kernel, old, new, value):
    assert install.run(kernel=kernel)["values"] == [6]
    (install.package / "callee.py").write_text(CALLEE.replace(old, new))
    assert install.run(kernel=kernel)["values"] == [value]


def test_an_edited_copy_elsewhere_shares_the_cache(install, tmp_path):
    prelude = f"import numba; numba.config.CACHE_DIR = {str(tmp_path / 'shared')!r}"
    other = Install(tmp_path / "other")
    (other.package / "loops.py").write_text(f"# moved down\nUNUSED = 1\n{KERNEL}")
    for kernel in ("by_name", "by_intrinsic"):
        assert install.run(kernel=kernel, prelude=prelude)["compiled"]
        assert not other.run(kernel=kernel, prelude=prelude)["compiled"]


def test_a_damaged_file_is_compiled_again(install):
    install.run()
    (path,) = install.package.rglob("*.nbc")
    contents = path.read_bytes()
    path.write_bytes(contents[:600] + bytes(400) + contents[1000:])
    assert install.run()["compiled"]
    assert install.run() == {"values": [6], "compiled": False, "lowering": False}


def test_a_file_that_cannot_be_linked_is_compiled_again(install):
    install.run()
    prelude = "from pmapd_model.runtime import cache; cache._linked = None"
    assert install.run(prelude=prelude) == {"values": [6], "compiled": True, "lowering": True}


@pytest.mark.skipif(sys.platform == "win32", reason="HOME does not place the cache there")
@pytest.mark.parametrize("has_home", [True, False])
def test_a_read_only_install_works(install, has_home):
    install.make_read_only()
    (install.home.mkdir if has_home else install.home.touch)()
    first, second = install.run(), install.run()
    assert first["values"] == second["values"] == [6]
    assert second["compiled"] != has_home
    assert not list(install.package.rglob("*.nbc"))


def test_first_runs_at_once_keep_every_signature_apart(install):
    kinds = ("f8", "i8", None)
    processes = [install.start(kinds=(kind, kind, "f4", "f4")) for kind in kinds]
    assert [finished(process)["values"] for process in processes] == [[6] * 4] * 3
    later = install.run(kinds=(*kinds, "f4"))
    assert later["values"] == [6] * 4 and not later["compiled"]


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a terminal")
def test_a_terminal_is_told_once_and_only_while_kernels_compile(install):
    def shown():
        reader, writer = os.openpty()
        try:
            install.run(kinds=("f8", "i8"), stderr=writer)
            os.write(writer, b"end")
            text = b""
            while not text.endswith(b"end"):
                text += os.read(reader, 4096)
            return text
        finally:
            os.close(reader)
            os.close(writer)

    assert shown().count(b"compiling kernels") == 1
    assert shown() == b"end"
