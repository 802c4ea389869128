"""What an accelerator is given to compile."""

import jax
import jax.numpy as jnp
import numpy as np
from helpers import KEY, slow

import bffjax as bff
from bffjax._analysis import predictions
from bffjax._device.description import ACCELERATOR, assuming
from bffjax._fitting import dispersive
from bffjax._fitting.exact import sampler
from bffjax._fitting.joint import nuts
from bffjax._fitting.joint.approximation import approximate
from bffjax._fitting.joint.sampling import checked_target
from bffjax._fitting.posterior import fit_of
from bffjax._inputs.model import matched
from bffjax._production.job import Job
from bffjax._production.streaming import Streamer


@slow
def test_every_kernel_lowers_for_cuda(x64, model, lattice):
    spectrum = bff.Dataset.binned("BR", "q2", [0, 7], [7, 24], [4e-5, 8e-5], error=[5e-6, 8e-6], lepton="mu")
    words = np.zeros(2, np.uint32)
    expansion, joint = matched(model, lattice + spectrum)
    target, _ = checked_target(expansion, joint)
    approximation = approximate(expansion.region(), target, "float32")
    space, positions = nuts._start(approximation, target, np.random.default_rng(0).normal(0, 0.1, (500, 12)))
    options = (words, 10**6, sampler("exact", None, "mixed"), True, False, 10)
    stream, joint_stream = (Streamer(Job(*matched(model, data), *options)) for data in (lattice, lattice + spectrum))
    series, data, _ = dispersive._prepare("Bs->K", bff.load("rbcukqcd23"), [0.0, 5.0])

    def mean_ratio(value, key):
        return bff.observables(bff.sample(key, model, lattice.replace(value=value), 333))["R"].mean()

    evaluator = predictions.evaluator_of(fit_of(bff.sample(KEY, model, lattice, 10)), True)
    for function, *arguments in (
        (jax.vmap(jax.value_and_grad(mean_ratio), (0, None)), lattice.value[None], KEY),
        (lambda: joint_stream.reducer(jnp.asarray(0), jnp.asarray(9)),),
        (lambda key: bff.sample(key, model, lattice + spectrum, 333).parameters, KEY),
        (lambda: stream.reducer(jnp.asarray(0), jnp.asarray(9)),),
        (lambda z: evaluator((z, {}), 0), np.zeros((12, 512), np.float32)),
        (lambda x: nuts._run_segment(space, words, 0, True, x, np.ones(len(positions))), positions),
        (lambda key: dispersive._resampled(series, key, data.value, np.eye(5), 100, True), words),
    ):
        with assuming(ACCELERATOR):
            exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments)
        text = exported.mlir_module()
        assert exported.platforms == ("cuda",)
        assert "lapack" not in text
        single = [line for line in text.splitlines() if "dot_general" in line and "xf32>" in line]
        assert all("HIGHEST" in line for line in single)
