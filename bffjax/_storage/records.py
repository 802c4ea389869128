"""Data sets as they are stored. These keys are a file format: they change only with its version."""

from typing import Any

import numpy as np

from .._base.struct import assemble
from .._data.measurements import Measurements
from .._data.origin import Origin
from .._data.spectrum import Spectrum

_ORIGIN = ("label", "source", "size", "notes", "warnings", "components")
_SPECTRUM = ("kind", "variable", "lepton", "channel", "bins", "whole", "value", "covariance", "lifetime", "factor")
_POINTS = ("form_factor", "channel", "variable", "point", "value", "covariance")


def _fields(instance: Any, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(instance, name) for name in names}


def _frozen(record: dict[str, Any], names: Any) -> dict[str, Any]:
    return {name: tuple(record[name]) if isinstance(record[name], list) else record[name] for name in names}


def data_record(data: Measurements) -> dict[str, Any]:
    return _fields(data, _POINTS) | {
        "sets": [_fields(origin, _ORIGIN) for origin in data.origins],
        "spectra": [_fields(each, _SPECTRUM) | _fields(each.origin, _ORIGIN) for each in data.spectra],
    }


def data_from(record: dict[str, Any]) -> Measurements:
    def origin(entry: dict[str, Any]) -> Origin:
        return Origin(**_frozen(entry, _ORIGIN))

    return assemble(
        Measurements,
        **_frozen(record, _POINTS),
        origins=tuple(map(origin, record["sets"])),
        spectra=tuple(Spectrum(**_frozen(entry, _SPECTRUM), origin=origin(entry)) for entry in record["spectra"]),
    )


def draws_record(
    latent: np.ndarray, offset: np.ndarray, transform: np.ndarray, to_monomial: np.ndarray
) -> dict[str, Any]:
    """Latent draws, one to a row, with the maps that make coefficients of them."""
    return {
        "latent": latent,
        "orthonormal_offset": offset,
        "orthonormal_map": transform.T,
        "monomial_offset": to_monomial @ offset,
        "monomial_map": (to_monomial @ transform).T,
    }
