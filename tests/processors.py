"""The seeded values and the kernels' tests, with Numba held to another processor.

Run it as python -m tests.processors avx2, or generic. The vectors of generic x86-64 are as wide as
NEON's, so that run also gives the code of every kernel, which is then compiled for AArch64.
"""

import gc
import importlib
import os
import pkgutil
import re
import sys
import tempfile

import pytest

PROCESSORS = {"avx2": ("haswell", "+avx2,+fma", 32), "generic": ("generic", "", 16)}
TESTS = (
    "tests/test_interface.py",
    "tests/backend/test_cleaning.py",
    "tests/backend/kernels",
    "tests/backend/test_random.py",
    "tests/backend/test_scoring.py",
    "tests/estimators/test_classical.py::test_the_kernel_agrees_with_its_twin",
    "tests/estimators/test_formulas.py",
    "tests/estimators/test_multifractals.py::test_leaders_follow_their_definition",
    "tests/estimators/test_multifractals.py::test_power_sums",
    "tests/inference/test_regress.py::test_the_kernels_are_their_plain_twins",
    "tests/traffic/test_sizing.py::test_the_kernel_is_its_plain_twin",
    "tests/models/test_paths.py::test_rows_of_a_path_keep_their_own_hurst",
    "tests/io/test_text.py",
    "tests/io/test_times.py",
)


def kernels():
    """The name and the LLVM code of each variant that has been compiled, and of all there are."""
    from numba.core.ccallback import CFunc
    from numba.core.registry import CPUDispatcher

    import gpuselfsim

    for module in pkgutil.walk_packages(gpuselfsim.__path__, "gpuselfsim."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
    for found in gc.get_objects():
        if type(found) is CFunc:
            yield found.__qualname__, found.inspect_llvm()
        elif type(found) is CPUDispatcher and found.__module__.startswith("gpuselfsim"):
            assert found.signatures, f"no test here runs {found.__qualname__}"
            yield from ((found.__qualname__, code) for code in found.inspect_llvm().values())


def compile_for_aarch64():
    from llvmlite import binding

    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    machine = binding.Target.from_triple("aarch64-linux-gnu").create_target_machine(opt=2)
    count = vectorised = 0
    for name, code in kernels():
        assert "llvm.x86" not in code, name
        module = binding.parse_assembly(re.sub(r"^target .*", "", code, flags=re.MULTILINE))
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        assembly = machine.emit_assembly(module)
        uses_neon = bool(re.search(r"\bv\d+\.(2d|4s)\b", assembly))
        assert uses_neon or not re.search(r"= f(add|mul) .*<\d+ x double>", code), name
        count, vectorised = count + 1, vectorised + uses_neon
    print(f"{count} functions compile for AArch64, {vectorised} of them with NEON vectors")


def main(processor):
    name, features, width = PROCESSORS[processor]
    with tempfile.TemporaryDirectory() as cache:
        os.environ.update(NUMBA_CPU_NAME=name, NUMBA_CPU_FEATURES=features, NUMBA_CACHE_DIR=cache)
        from gpuselfsim.backend.cpu.machine import VECTOR_BYTES

        assert width == VECTOR_BYTES
        skipped = "not stand-in and not gpu] and not gpu- and not any_file"
        status = pytest.main(["-q", "-p", "no:cacheprovider", "-k", skipped, *TESTS])
        if processor == "generic" and not status:
            compile_for_aarch64()
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
