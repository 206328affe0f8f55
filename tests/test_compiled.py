import os
import subprocess
import sys

import pytest


class Install:
    """A package of kernels in two files, run in fresh processes."""

    def __init__(self, folder):
        self.folder, self.package, self.user_cache = folder, folder / "toy", folder / "home"
        self.package.mkdir()
        self.write("inner", "@kernel\ndef inner(x):\n    return x + 1")
        self.write("units", "UNIT = 10")
        imports = "from toy import units\nfrom toy.inner import inner\n"
        self.write("outer", imports + "@kernel\ndef outer(x):\n    return inner(x) * units.UNIT")

    def write(self, name, source):
        (self.package / f"{name}.py").write_text(
            f"from ted_stream.compiled import bare_kernel, kernel, subroutine\n{source}\n"
        )

    def run(self, after_import="pass", before_import="pass"):
        """What the kernel returned, and how many times the run said that it was compiling."""
        env = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        env |= {"HOME": str(self.user_cache), "XDG_CACHE_HOME": str(self.user_cache)}
        command = [
            sys.executable,
            "-B",
            "-c",
            f"{before_import}\nfrom toy.outer import outer; {after_import}; print(outer(1))",
        ]
        done = subprocess.run(command, cwd=self.folder, env=env, capture_output=True, text=True, check=True)
        return int(done.stdout), done.stderr.count("compiling")


def test_the_cache_is_used_until_anything_compiled_in_changes(tmp_path):
    install = Install(tmp_path)
    assert install.run() == (20, 1)
    assert install.run() == (20, 0)
    install.write("inner", "@kernel\ndef inner(x):\n    return x + 2")
    assert install.run() == (30, 1)
    install.write("units", "UNIT = 100")
    assert install.run() == (300, 1)
    for path in install.package.glob("__pycache__/*.nb?"):
        path.write_bytes(path.read_bytes()[:40])
    assert install.run() == (300, 1)


def test_a_process_that_outlives_an_upgrade_does_not_cache_its_old_code(tmp_path):
    install = Install(tmp_path)
    upgrade = (
        "import pathlib; f = pathlib.Path('toy/inner.py'); f.write_text(f.read_text().replace('1', '2'))"
    )
    assert install.run(after_import=upgrade) == (20, 1)
    assert install.run() == (30, 1)


def test_a_read_only_install_caches_for_the_user_or_not_at_all(tmp_path):
    install = Install(tmp_path)
    # A file in a folder's place stops even root from writing there.
    (install.package / "__pycache__").touch()
    install.user_cache.touch()
    assert install.run() == (20, 1)
    install.user_cache.unlink()
    assert install.run() == (20, 1)
    assert install.run() == (20, 0)


# Each changes numba as a later version might, and leaves it working.
REWRITE = """
import inspect, numba
from numba.core import caching, cpu
def rewrite(old, new):
    source, kept = inspect.getsource(caching), caching.NullCache
    assert old in source
    exec(source.replace(old, new), vars(caching))
    caching.NullCache = kept
"""
LATER_NUMBAS = {
    "a class is gone": "rewrite('IndexDataCacheFile', 'Index'); del caching.IndexDataCacheFile",
    "kernels hold another cache": "caching.NullCache = type('Other', (caching.NullCache,), {})",
    "the index is renamed": "rewrite('self._cache_file', 'self._index')",
    "another signature": "rewrite('source_stamp', 'stamp')",
    "options are gone": """
numba.version_info = numba.version_info._replace(short=(9, 0))
for name in ('_nrt', 'forceinline', 'no_cfunc_wrapper', 'no_cpython_wrapper'):
    for owner in cpu.CPUTargetOptions.__mro__:
        if name in vars(owner):
            delattr(owner, name)
""",
}


@pytest.mark.parametrize("change", LATER_NUMBAS)
def test_kernels_run_and_are_never_stale_when_private_parts_of_numba_change(tmp_path, change):
    install, later = Install(tmp_path), REWRITE + LATER_NUMBAS[change]
    inner = "@subroutine\ndef part(x):\n    return x + {}\n@bare_kernel\ndef inner(x):\n    return part(x)"
    install.write("inner", inner.format(1))
    assert install.run(before_import=later) == (20, 1)
    install.write("inner", inner.format(2))
    assert install.run(before_import=later) == (30, 1)


def test_a_helper_compiles_beside_the_run_and_is_not_missed_if_it_fails(tmp_path):
    install = Install(tmp_path)
    jobs = "from toy.outer import outer\ndef works():\n    outer(1)\ndef fails():\n    raise SystemExit"
    install.write("jobs", jobs)
    for unit, job, loaded in ((1, "works", 1), (2, "fails", 0)):
        install.write("units", f"UNIT = {unit}")
        helper = f"from ted_stream.compiled.helpers import Helper; Helper('toy.jobs', '{job}', ('toy',)).stand_by()"
        check = f"outer(1); assert len(outer.stats.cache_hits) == {loaded}"
        assert install.run(check, helper) == (2 * unit, 1)


def test_a_cached_kernel_loads_without_numba_s_compiler(tmp_path):
    install = Install(tmp_path)
    install.run()
    assert install.run("outer(1); import sys; assert 'numba.np.linalg' not in sys.modules") == (20, 0)


@pytest.mark.parametrize("untried", [False, True])
def test_what_a_kernel_calls_is_compiled_once_unless_numba_is_untried(tmp_path, untried):
    install = Install(tmp_path)
    install.write(
        "outer", "from toy.inner import inner\n@kernel\ndef outer(x):\n    return inner(x) + inner(2)"
    )
    later = "import numba; numba.version_info = numba.version_info._replace(short=(9, 0))"
    check = f"from toy.inner import inner; outer(1); assert bool(inner.signatures) == {untried}; inner(1.5)"
    assert install.run(check, later if untried else "pass") == (5, 1)


def test_a_loop_that_fills_several_arrays_runs_on_vectors(tmp_path):
    install = Install(tmp_path)
    loops = """import numpy as np
@kernel
def outer(n):
    x, sums, squares = np.ones((n, 8 * n)), np.zeros(8 * n), np.zeros(8 * n)
    for i in range(n):
        for j in range(8 * n):
            sums[j] += x[i, j]
            squares[j] += x[i, j] ** 2
    return int(sums[n] + squares[n])"""
    install.write("outer", loops)
    check = "outer(1); import re; assert re.search('fmul.* x double>', *outer.inspect_llvm().values())"
    assert install.run(check) == (2, 1)
