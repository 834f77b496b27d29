"""Generated code is for the processor that numba's settings describe."""

import numba
import pytest
from llvmlite import binding

from transect.kernels.compiled import machine_code

ADD = """
define void @add(<4 x double>* %at) {
  %value = load <4 x double>, <4 x double>* %at
  %sum = fadd <4 x double> %value, %value
  store <4 x double> %sum, <4 x double>* %at
  ret void
}
"""


@pytest.mark.skipif(not binding.get_host_cpu_features().get("avx"), reason="needs AVX")
@pytest.mark.parametrize("cpu", [None, "haswell"])
@pytest.mark.parametrize("is_enabled", [True, False])
def test_avx_can_be_turned_off(monkeypatch, cpu, is_enabled):
    for name, value in {"ENABLE_AVX": is_enabled, "CPU_NAME": cpu, "CPU_FEATURES": None}.items():
        monkeypatch.setattr(numba.config, name, value)
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    assembly = machine_code._machine().emit_assembly(binding.parse_assembly(ADD))
    assert "addpd" in assembly and ("vaddpd" in assembly) == is_enabled
