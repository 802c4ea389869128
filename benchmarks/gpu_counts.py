"""What a long call asks of a GPU, counted with XLA's own GPU compiler and no device. It gives no
time.

    pip install "jax[cuda12]==0.10.2"
    python benchmarks/gpu_counts.py [--show]

Each job runs on the CPU with the shapes that the GPU would get. Every kernel that it calls is then
compiled for that GPU, and its launches, loops and results are counted. --show lists the large
results. It needs 16 GB of memory.
"""

import os

os.environ |= {"JAX_PLATFORMS": "cpu", "JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1"}

import functools
import sys
import tempfile
from collections import Counter
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from hlo import counts
from jax.experimental.topologies import get_topology_desc
from measure import KEY, LATTICE, publish, table

import bffjax as bff
from bffjax._device.description import accelerator, assuming
from bffjax._sampling.kernel import calls, side_by_side

N = 2**23
_COMMON = """threads_per_block_limit: 1024 threads_per_warp: 32 shared_memory_per_block: 49152
    threads_per_core_limit: 2048 block_dim_limit_x: 2147483647
    block_dim_limit_y: 65535 block_dim_limit_z: 65535
    registers_per_core_limit: 65536 registers_per_block_limit: 65536"""
# The memory, and the rest of NVIDIA's specifications.
GPUS = {
    "NVIDIA H100 80GB HBM3": (
        84_929_347_584,
        """shared_memory_per_core: 233472 shared_memory_per_block_optin: 232448
        core_count: 132 fpus_per_core: 128
        memory_bandwidth: 3352320000000 l2_cache_size: 52428800 clock_rate_ghz: 1.98
        cuda_compute_capability { major: 9 }""",
    ),
    "NVIDIA A100-SXM4-40GB": (
        42_297_524_224,
        """shared_memory_per_core: 167936 shared_memory_per_block_optin: 166912
        core_count: 108 fpus_per_core: 64
        memory_bandwidth: 1555200000000 l2_cache_size: 41943040 clock_rate_ghz: 1.41
        cuda_compute_capability { major: 8 }""",
    ),
}


class Recorder:
    """It stands in for `jax.jit`, and notes each call of a kernel with the passes that it made."""

    def __init__(self) -> None:
        self.jit, self.deal, self.calls, self.passes = jax.jit, side_by_side._deal, [], []

    def dealing(self, state: Any, each: Any, count: int) -> Any:
        jax.debug.callback(lambda: self.passes.append(count * side_by_side.BATCH))
        return self.deal(state, each, count)

    def __call__(self, function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
        # The CPU's library fusions are very slow at these widths.
        compiled = self.jit(
            function, **options | {"compiler_options": {"xla_cpu_experimental_ynn_fusion_type": ""}}
        )

        def call(*args: Any, **kwargs: Any) -> Any:
            before, result = len(self.passes), jax.block_until_ready(compiled(*args, **kwargs))
            jax.effects_barrier()
            static = {
                name: kwargs.pop(name) for name in options["static_argnames"] if name in kwargs
            }
            shapes = jax.tree.map(jax.typeof, (args, kwargs))
            self.calls.append((function, static, shapes, self.passes[before:]))
            return result

        return call if "static_argnames" in options else self.jit(function, **options)


def compiled_for(
    name: str, function: Callable[..., Any], static: dict[str, Any], shapes: Any
) -> Any:
    memory, figures = GPUS[name]
    target = f"""gpu_device_info {{ {_COMMON} {figures} device_memory_size: {memory} }}
        platform_name: "CUDA"
        dnn_version_info {{ major: 9 minor: 7 }} runtime_version {{ major: 12 minor: 8 }}
        device_description_str: "{name}" """
    place = jax.sharding.SingleDeviceSharding(
        get_topology_desc(platform="cuda", target_config=target, topology="1x1x1").devices[0]
    )
    args, kwargs = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=place, weak_type=x.weak_type),
        shapes,
    )
    with jax.enable_x64(True):
        traced = jax.jit(functools.partial(function.__wrapped__, **static)).trace(*args, **kwargs)
        return traced.lower(lowering_platforms=("cuda",)).compile({"xla_gpu_autotune_level": 0})


def column(name: str, recorder: Recorder, job: Callable[[], float]) -> list[str]:
    """`job` returns its acceptance."""
    recorder.calls.clear()
    with assuming(accelerator(GPUS[name][0] * 3 // 4)):  # the share that JAX takes
        jax.jit, side_by_side._deal = recorder, recorder.dealing
        acceptance = job()
        jax.jit, side_by_side._deal = recorder.jit, recorder.deal
        total, made, widest, peak, known = Counter(), 0, 0, 0, {}
        for function, static, shapes, passes in recorder.calls:
            if fresh := (key := (function, str(static), str(shapes))) not in known:
                known[key] = compiled_for(name, function, static, shapes)
            total += counts(
                known[key].as_text(), len(passes), fresh and "--show" in sys.argv
            ) + Counter(waits=1)
            made += sum(passes) + calls._PILOT * (function.__name__ == "_pilot")
            widest, memory = max(widest, *passes, 0), known[key].memory_analysis()
            peak = max(peak, memory.temp_size_in_bytes + memory.output_size_in_bytes)
    per_million = (f"{total[key] * 1e6 / N:.1f}" for key in ("launches", "waits"))
    per_draw = (f"{total[key] / N:,.0f}" for key in ("bytes", "float64"))
    return [
        f"{widest:,}",
        *per_million,
        *per_draw,
        f"{made * acceptance / N:.2f}",
        f"{peak / 2**30:.1f}",
    ]


if __name__ == "__main__":
    arguments, recorder = (KEY, bff.BGL("Bs->K", 10), bff.load(*LATTICE), N), Recorder()
    jobs = {
        "`sample`": lambda: float(bff.sample(*arguments).acceptance),
        "`run`": lambda: bff.run(*arguments, tempfile.mkdtemp()).summary["acceptance"],
    }
    columns = {
        f"{name.split()[1][:4]}: {job}": column(name, recorder, jobs[job])
        for name in GPUS
        for job in jobs
    }
    labels = [
        "Candidates in one launch",
        "Launches for a million draws",
        "Waits for the host, for a million draws",
    ]
    labels += [
        "Bytes written for each draw",
        "of which float64",
        "Candidates made, over those needed",
        "Memory of the largest call, GiB",
    ]
    publish(
        "gpu.md",
        "counts",
        table(["", *columns], np.column_stack([labels, *columns.values()]).tolist()),
    )
