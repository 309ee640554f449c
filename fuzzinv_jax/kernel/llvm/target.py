"""The processor that code is compiled for, and llvmlite's part in compiling and loading it."""

import functools
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

from fuzzinv_jax.kernel.llvm import UnsupportedError
from fuzzinv_jax.kernel.llvm.linking import addresses, check_symbols

if TYPE_CHECKING:  # llvmlite may fail to load, which `_binding` reports
    from llvmlite.binding import ExecutionEngine, TargetMachine


class Target(NamedTuple):
    triple: str
    cpu: str
    features: str
    llvm: str = ""  # its version

    @property
    def register_bytes(self) -> int:
        """Every 64-bit processor has vectors of at least 16 bytes."""
        present = self.features.split(",")
        return 64 if "+avx512f" in present else 32 if "+avx" in present else 16


@functools.cache
def _binding() -> ModuleType:
    try:
        from llvmlite import binding

        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        binding.check_jit_execution()
        for name, address in addresses(binding.get_process_triple()).items():
            binding.add_symbol(name, address)
    except (ImportError, OSError, AttributeError) as error:
        raise UnsupportedError(f"llvmlite cannot be loaded ({error})") from error
    return binding


@functools.cache
def host() -> Target:
    """Returns the description of the processor that this process runs on."""
    llvm = _binding()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # some systems do not tell, and the processor's name then decides
        features = ""
    version = ".".join(map(str, llvm.llvm_version_info))
    return Target(
        triple=llvm.get_process_triple(),
        cpu=llvm.get_host_cpu_name(),
        features=features,
        llvm=version,
    )


def _machine(target: Target) -> "TargetMachine":
    # As in Numba, which loads code this way on every system that llvmlite has wheels for.
    relocation = "static" if target.triple.startswith("x86") else "default"
    kind = _binding().Target.from_triple(target.triple)
    return kind.create_target_machine(target.cpu, target.features, 1, relocation, jit=True)


def compile_object(text: str, target: Target) -> bytes:
    """Returns machine code for a module of IR, which is safe to load.

    The graph has had its redundancy removed, so LLVM's optimiser would cost seconds and gain
    little. Only inlining and the promotion of stack slots to registers (SROA) are run.
    """
    llvm, machine = _binding(), _machine(target)
    with llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
        module.triple, module.data_layout = target.triple, str(machine.target_data)
        module.verify()
        passes = llvm.create_new_module_pass_manager()
        passes.add_always_inliner_pass()
        passes.add_sroa_pass()
        passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
        code = bytes(machine.emit_object(module))
    check_symbols(code, target.triple)
    return code


def load_object(code: bytes) -> "ExecutionEngine":
    """Returns an execution engine, whose functions last as long as it does."""
    llvm = _binding()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine(host()))
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine
