import json

import pytest
from helpers import slow

from bffjax._production import selftest


@slow
def test_this_machine_passes(call):
    status, out, err = call("selftest --json")
    found = json.loads(out)
    assert (status, found["passed"], len(found["checks"])) == (0, True, 7), err
    assert min(found["rates"].values()) > 0
    assert {"devices", "jax", "jaxlib", "bffjax"} <= set(found["versions"])


@pytest.mark.parametrize("fault", ["a wrong number", "a crash"])
def test_a_faulty_device_fails(call, monkeypatch, fault):
    monkeypatch.setattr(selftest, "_PARTS", {"exact draws": selftest._exact_draws})
    monkeypatch.setattr(selftest, "_N", 100_000)
    if fault == "a crash":
        monkeypatch.setattr(selftest, "sample", lambda *_: 1 / 0)
    else:
        model, data = selftest._problem()
        monkeypatch.setattr(
            selftest, "_problem", lambda: (model, data.replace(value=data.value * 1.001))
        )
    status, out, err = call("selftest")
    assert (status, "FAILED" in out, "Do not use its results" in err) == (1, True, True)
