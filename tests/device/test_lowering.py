"""What an accelerator is given to compile."""

import jax
import numpy as np
from helpers import KEY, slow

import bffjax as bff
from bffjax._device.description import accelerator, assuming
from bffjax._fitting.exact import sampler
from bffjax._fitting.joint.building import checked_target
from bffjax._fitting.joint.chains import nuts
from bffjax._fitting.joint.chains.space import space_of
from bffjax._fitting.joint.plan import plan_of
from bffjax._inputs.model import matched
from bffjax._production.job import Job
from bffjax._production.streaming import Streamer
from bffjax._sampling.kernel import calls
from bffjax._sampling.kernel.blocks import Blocks


@slow
def test_every_kernel_lowers_for_cuda(x64, model, lattice):
    spectrum = bff.Dataset.binned(
        "BR", "q2", [0, 7], [7, 24], [4e-5, 8e-5], error=[5e-6, 8e-6], lepton="mu"
    )
    words = np.zeros(2, np.uint32)
    expansion, joint = matched(model, lattice + spectrum)
    target, _ = checked_target(expansion, joint)
    approximation = plan_of(expansion.region(), target, "float32").approximation
    space, positions = space_of(
        approximation, target, np.random.default_rng(0).normal(0, 0.1, (500, 12))
    )
    positions = positions[:16]
    options = (words, 10**6, sampler("exact", None, "mixed"), True, False, 10)
    stream, joint_stream = (
        Streamer(Job(*matched(model, data), *options)) for data in (lattice, lattice + spectrum)
    )

    def blocks_of(streamer):
        block_sampler = streamer.block_sampler
        return lambda i: calls.draw_in_jax(
            block_sampler.function,
            block_sampler.product,
            Blocks(words, 1, i, 999),
            1e-6,
            1024,
            1.1,
            True,
        )

    def mean_ratio(value, key):
        return bff.observables(bff.sample(key, model, lattice.replace(value=value), 333))[
            "R"
        ].mean()

    for function, *arguments in (
        (jax.vmap(jax.value_and_grad(mean_ratio), (0, None)), lattice.value[None], KEY),
        (blocks_of(joint_stream), np.arange(1)),
        (lambda key: bff.sample(key, model, lattice + spectrum, 333).parameters, KEY),
        (blocks_of(stream), np.arange(1)),
        (lambda x: nuts._run_segment(space, words, 0, True, x, np.ones(len(positions))), positions),
    ):
        with assuming(accelerator()):
            exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments)
        text = exported.mlir_module()
        assert exported.platforms == ("cuda",)
        assert "lapack" not in text
        assert "bffjax_kernel" not in text
        single = [line for line in text.splitlines() if "dot_general" in line and "xf32>" in line]
        assert all("HIGHEST" in line for line in single)
