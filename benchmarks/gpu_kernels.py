"""Compiles each kind of solve for an A100, with no device, and counts what a Newton step does.

These are counts from XLA's GPU compiler. Nothing here runs on a GPU.
"""

from importlib import metadata

import jax
from jax.experimental import topologies

from benchmarks.gpu_counts import newton_step
from benchmarks.timing import Options, print_table
from benchmarks.workloads import SWEEPS
from fuzzinv_jax.kernel import xla
from fuzzinv_jax.kernel.devices import start_jax
from fuzzinv_jax.kernel.settings import jax_settings
from fuzzinv_jax.models.catalogue import BUILT_IN
from fuzzinv_jax.plan.loading import SweepSource, load_plan

# The compiler needs these, but neither a driver nor CUDA's libraries.
_PACKAGES = ("jax-cuda13-plugin", "jax-cuda13-pjrt", "nvidia-cuda-nvcc")
_OWN_MODELS = {
    "eoq-backorders": "a closed form",
    "reorder-point": "a normal loss",
    "price-breaks": "cases",
    "shared-store": "items and a constraint",
    "inflation": "a switch, a stock and an integral",
    "saturating-demand": "a stock with no closed form",
}
# An A100 with 80 GB, as XLA's `GpuTargetConfigProto`.
_A100 = """
platform_name: "CUDA"
device_description_str: "A100"
runtime_version { major: 13 }
dnn_version_info { major: 9 minor: 12 }
gpu_device_info {
  cuda_compute_capability { major: 8 }
  core_count: 108
  fpus_per_core: 64
  clock_rate_ghz: 1.41
  device_memory_size: 79050250240
  memory_bandwidth: 2039000000000
  l2_cache_size: 41943040
  threads_per_warp: 32
  threads_per_block_limit: 1024
  threads_per_core_limit: 2048
  registers_per_block_limit: 65536
  registers_per_core_limit: 65536
  shared_memory_per_block: 49152
  shared_memory_per_block_optin: 166912
  shared_memory_per_core: 167936
  block_dim_limit_x: 2147483647
  block_dim_limit_y: 65535
  block_dim_limit_z: 65535
}
"""


def _missing_packages() -> list[str]:
    return [name for name in _PACKAGES if not any(metadata.distributions(name=name))]


def _counted(sweep: SweepSource, device: jax.Device) -> list[str]:
    """Returns a table's cells for the solve that every row needs, in its largest block."""
    kernels = load_plan(sweep).engine.kernels
    kernel = kernels.solver(0, kernels.tries_rejection)
    rows, sharding = xla.block_rows("gpu", kernels.width), jax.sharding.SingleDeviceSharding(device)
    blocks = [
        jax.ShapeDtypeStruct((*like.shape, rows), like.dtype, sharding=sharding)
        for like in jax.tree.leaves(kernel.signature.argument)
    ]
    with jax_settings(kernel.signature.dtype):
        lowered = xla.batched(kernel.function, kernel.signature).lower(blocks)
        # Tuning would time rival kernels on the device.
        compiled = lowered.compile({"xla_gpu_autotune_level": 0})
    step, memory = newton_step(compiled.as_text()), compiled.memory_analysis()
    held = memory.argument_size_in_bytes + memory.output_size_in_bytes + memory.temp_size_in_bytes
    more = "+" if step.has_open_loop else ""
    return [
        f"{step.kernels:,}{more}",
        f"{step.bytes / rows:,.0f}{more}",
        f"{rows:,}",
        f"{held / 1e6:,.0f}",
    ]


def run(options: Options) -> None:
    if missing := _missing_packages():
        print(
            f"\nThe counts for a GPU are skipped, for want of {', '.join(missing)}. "
            f"They need no GPU: pip install jax-cuda13-plugin=={jax.__version__} nvidia-cuda-nvcc"
        )
        return
    start_jax()  # which registers the plugin
    topology = topologies.get_topology_desc(platform="cuda", topology="1x1x1", target_config=_A100)
    sweeps: dict[str, SweepSource] = {
        f"`{name}`, {form}": {"model": name, "form": form}
        for name, forms in BUILT_IN.items()
        for form in forms
    }
    sweeps |= {
        f"`own/{name}`: {kind}": SWEEPS / "own" / f"{name}.toml"
        for name, kind in _OWN_MODELS.items()
    }
    chosen = list(sweeps)[:1] if options.quick else sweeps
    print_table(
        "A Newton step, compiled for an A100. These are counts: nothing has run on a GPU",
        ["model", "GPU kernels", "bytes a row", "rows in a block", "its memory, MB"],
        [[label, *_counted(sweeps[label], topology.devices[0])] for label in chosen],
    )
    print("\nA + marks a step with an inner loop whose trips vary, and are counted as one.")
