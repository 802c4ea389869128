import numpy as np
import pytest
from helpers import KEY

import bffjax as bff


def test_a_scan_finds_the_plateau_and_its_end(model, lattice, posterior):
    scan = bff.scan(KEY, model, lattice, [2, 3, 4, 5, 6, 8, 16], 100_000)
    assert [scan.fits[i]["order"]["f+"] for i in scan.stable] == [4, 5, 6, 8]
    assert "Stable from K = 4 to K = 8. Results drift again from K = 16" in scan.verdict
    assert scan.posterior.model.order == {"f+": 4, "f0": 4}
    assert scan.fits[3]["observables"] == bff.summary(posterior)["observables"]

    evidence = np.exp([fit["log_evidence"] for fit in scan.fits])
    assert scan.weights == pytest.approx(evidence / evidence.sum())
    assert scan.weights[1] > 0.7  # an unstable order, which the average must leave out
    evidence = evidence[scan.stable]
    means, stds = (
        np.array([scan.fits[i]["observables"]["R"][key] for i in scan.stable])
        for key in ("mean", "std")
    )
    ranges = {"mean_range": [min(means), max(means)], "std_range": [min(stds), max(stds)]}
    assert scan.quote["observables"]["R"] == {"mean": means[0], "std": stds[0], **ranges}
    assert bff.describe(scan).splitlines()[-1].startswith("Quote K = 4: |Vub| = 3.5")
    assert len(repr(scan)) < 80
    mean, second = np.average([means, stds**2 + means**2], axis=1, weights=evidence)
    assert scan.average["R"] == pytest.approx({"mean": mean, "std": np.sqrt(second - mean**2)})


def test_monte_carlo_noise_is_not_taken_for_drift_nor_drift_for_stability(model, lattice):
    assert len(bff.scan(KEY, model, lattice, [4, 5, 6], 60).stable) == 3
    assert (
        "depend on K" in bff.scan(KEY, model, lattice, [2, (3, 2), (3, 3), (4, 4)], 20_000).verdict
    )


@pytest.mark.parametrize("orders", [[], 5, range(10**9), [3, 0]])
def test_bad_orders_are_refused(model, lattice, orders):
    with pytest.raises(bff.InputError):
        bff.scan(KEY, model, lattice, orders)
