"""Rates and asymmetries from their definitions, with explicit Dirac matrices, spinors and
polarisation vectors.

No helicity amplitude is used. The hadronic matrix elements are those of arXiv:1503.05534 for a
vector daughter, and of arXiv:1503.01421 for a baryon. All is in the rest frame of the leptons, with
the daughter along z.
"""

import itertools

import numpy as np
import pytest

import bffjax as bff

G_FERMI, HBAR, LEPTON = 1.1663787e-5, 6.582119569e-13, {"mu": 0.10565, "tau": 1.77686}
METRIC = np.diag([1.0, -1, -1, -1])
PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
GAMMA = np.array([np.kron(PAULI[2], np.eye(2)), *(np.kron(1j * PAULI[1], each) for each in PAULI)])
GAMMA5 = 1j * GAMMA[0] @ GAMMA[1] @ GAMMA[2] @ GAMMA[3]
LEFT = GAMMA @ (np.eye(4) - GAMMA5)


def momentum(mass, size, cosine=1.0):
    return np.array([np.hypot(mass, size), size * np.sqrt(1 - cosine**2), 0, size * cosine])


def spinor(p, mass, helicity, is_antiparticle=False):
    along = np.einsum("i,ijk", p[1:], PAULI) / np.linalg.norm(p[1:])
    sign = -helicity if is_antiparticle else helicity
    xi = np.linalg.eigh(along)[1][:, (sign + 1) // 2]
    large, small = np.sqrt(p[0] + mass) * xi, sign * np.sqrt(p[0] - mass) * xi
    return np.concatenate([small, large] if is_antiparticle else [large, small])


def between(out, matrices, into):
    return np.einsum("i,...ij,j", out.conj() @ GAMMA[0], matrices, into)


def heavy_quark_trace(matrices, eta, v, v_daughter):
    """The matrix element of a current in the heavy-quark limit, up to a constant."""
    eta, v, v_daughter = np.einsum("ka,ab,bij->kij", np.array([eta, v, v_daughter]), METRIC, GAMMA)
    return np.trace(
        eta @ (np.eye(4) + v_daughter) @ matrices @ (np.eye(4) + v) @ GAMMA5, axis1=1, axis2=2
    )


def vector_currents(f, M, m, p, k):
    """V - A, for each polarisation. V has the sign of A1 in the heavy-quark limit, whatever the
    sign of epsilon.
    """
    q, t = p - k, (p - k) @ METRIC @ (p - k)
    polarisations = np.array([[0, 1, 0, 0], [0, 0, 1, 0], [k[3] / m, 0, 0, k[0] / m]])
    constant = heavy_quark_trace(GAMMA @ GAMMA5, polarisations[0], p / M, k / m)[1] / (
        1 + p @ METRIC @ k / (M * m)
    )
    for eta in polarisations:
        eta_q = eta @ METRIC @ q
        vector = (
            heavy_quark_trace(GAMMA, eta, p / M, k / m) / constant * 2 * M * m * f["V"] / (M + m)
        )
        axial = (M + m) * f["A1"] * (eta - eta_q * q / t) + 2 * m * f["A0"] * eta_q * q / t
        axial -= f["A2"] * eta_q / (M + m) * (p + k - (M**2 - m**2) * q / t)
        yield vector - axial


def baryon_currents(f, M, m, p, k):
    """V - A, for each pair of helicities. The root of 1/2 averages over the parent's."""
    q, t, one = p - k, (p - k) @ METRIC @ (p - k), np.eye(4)

    def structure(sign, time, long, perp):
        s = (M + sign * m) ** 2 - t
        numbers = time * (M - sign * m) * q / t + long * (M + sign * m) / s * (
            p + k - (M**2 - m**2) * q / t
        )
        return (
            np.multiply.outer(numbers - perp * 2 * (m * p + sign * M * k) / s, one) + perp * GAMMA
        )

    vector = structure(1, f["V_time"], f["V_long"], f["V_perp"])
    # The axial current is -g5 times its structure, in which the terms of f_perp beside the gamma
    # matrix turn round.
    axial = -GAMMA5 @ (
        structure(-1, f["A_time"], f["A_long"], 0)
        + 2 * f["A_perp"] * GAMMA
        - structure(-1, 0, 0, f["A_perp"])
    )
    for before, after in itertools.product((1, -1), repeat=2):
        yield between(spinor(k, m, after), vector - axial, spinor(p, M, before)) / np.sqrt(2)


def rates(channel, currents, f, t, lepton):
    """dGamma/dq2 over eta_EW |V|^2, and the same weighted by the sign of the lepton's angle and by
    its helicity.
    """
    (M, m), mass, is_charm = channel.rate_masses, LEPTON[lepton], channel.transition == "c->s"
    root = np.sqrt(((M + m) ** 2 - t) * ((M - m) ** 2 - t))
    hadronic = np.array(
        list(currents(f, M, m, momentum(M, root / 2 / t**0.5), momentum(m, root / 2 / t**0.5)))
    )
    nodes, weights = np.polynomial.legendre.leggauss(3)
    found = np.zeros(3)
    for side, (node, weight), helicity, other in itertools.product(
        (1, -1), zip(nodes, weights, strict=True), (1, -1), (1, -1)
    ):
        charged = momentum(mass, (t - mass**2) / 2 / t**0.5, side * (node + 1) / 2)
        neutrino = np.array([t**0.5, 0, 0, 0]) - charged
        pair = spinor(charged, mass, helicity, is_charm), spinor(neutrino, 0, other, not is_charm)
        leptonic = between(pair[is_charm], LEFT, pair[not is_charm])
        squared = G_FERMI**2 / 2 * np.sum(np.abs(hadronic @ METRIC @ leptonic) ** 2)
        found += squared * weight / 2 * np.array([1, side, helicity if is_charm else -helicity])
    return found * root * (1 - mass**2 / t) / (512 * np.pi**3 * M**3) / HBAR


@pytest.mark.parametrize(
    ("name", "lepton"),
    [
        ("Ds->phi", "mu"),
        ("B->D*", "tau"),
        ("Lambda_c->Lambda", "mu"),
        ("Lambda_b->p", "tau"),
        ("Lambda_b->Lambda_c", "tau"),
    ],
)
def test_rates_and_the_signs_of_asymmetries(name, lepton):
    channel = bff.channel(name)
    channel = channel.replace(
        M=channel.rate_masses[0], m=channel.rate_masses[1], rate_masses=channel.rate_masses
    )
    model = bff.BGL(channel, 3)
    a = np.random.default_rng(1).normal(0.03, 0.01, sum(model.order.values()))
    is_baryon = channel.spin == "1/2"
    for t in LEPTON[lepton] ** 2 + np.array([0.1, 0.6]) * (channel.t_minus - LEPTON[lepton] ** 2):
        f = {
            each: model.form_factor(each, t, a)
            for each in (model.names if is_baryon else ("V", "A0", "A1", "A2"))
        }
        expected = rates(channel, baryon_currents if is_baryon else vector_currents, f, t, lepton)
        found = [
            bff.differential(model, t, each, coefficients=a, lepton=lepton)
            for each in ("Gamma", "I_AFB", "I_Apol")
        ]
        np.testing.assert_allclose(np.ravel(found) / channel.eta_EW[0], expected, rtol=1e-8)
