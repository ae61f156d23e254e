"""The width of the vectors of the processor that Numba compiles for."""

from llvmlite import binding
from numba.core import config

_PROBE = """define <8 x double> @twice(<8 x double> %x) {
  %y = fadd <8 x double> %x, %x
  ret <8 x double> %y
}"""


def _vector_bytes() -> int:
    """Numba's settings may name a processor, features or both, so see what LLVM makes of them."""
    from numba.core.registry import cpu_target

    triple, cpu, features = cpu_target.target_context.codegen().magic_tuple()
    if config.CPU_NAME is None and config.CPU_FEATURES is None:
        flags = features.split(",")
        return 64 if "+avx512f" in flags else 32 if "+avx" in flags else 16
    machine = binding.Target.from_triple(triple).create_target_machine(cpu=cpu, features=features)
    code = machine.emit_assembly(binding.parse_assembly(_PROBE))
    return 64 if "zmm" in code else 32 if "ymm" in code else 16


VECTOR_BYTES = _vector_bytes()
