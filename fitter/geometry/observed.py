"""The light curves among a run's data."""

from collections.abc import Sequence

import numpy as np

from fitter.geometry.pulse import Band
from fitter.likelihood.dataset import Dataset
from fitter.likelihood.light_curves import LightCurves
from fitter.likelihood.measured import band_words
from forward_model.base.errors import InputError

LOWEST, HIGHEST = 0.05, 30.0
"""GeV. A band must start between these, as the prior was learned at the LAT's energies."""


def light_curves(datasets: Sequence[Dataset]) -> list[LightCurves]:
    return [dataset for dataset in datasets if isinstance(dataset, LightCurves)]


def bands_of(datasets: Sequence[Dataset], notes: list[str]) -> list[Band]:
    """By rising energy. Whatever is left out is said in `notes`."""
    curves, bands = light_curves(datasets), []
    if others := [data.name for data in datasets if not isinstance(data, LightCurves)]:
        notes.append(f"Only light curves bear on these angles. Not used: {', '.join(others)}.")
    for data in curves:
        for energies, counts, noise, background in zip(
            data.bands, data.observed, data.noise, data.background, strict=True
        ):
            band = Band(
                energies=energies,
                edges=data.edges,
                counts=counts,
                noise=noise,
                background=float(background),
            )
            said = f"{data.name}: the band {band_words(energies)}"
            if not LOWEST * (1 - 1e-5) <= energies[0] <= HIGHEST * (1 + 1e-5):
                notes.append(f"{said} starts outside {LOWEST:g}-{HIGHEST:g} GeV and is left out.")
            elif band.pulsed <= np.linalg.norm(noise):
                notes.append(f"{said} shows no light above its background and is left out.")
            else:
                bands.append(band)
    if not bands:
        raise InputError(
            "The angles need a light curve that stands above its background, in a band that starts "
            f"within {LOWEST:g}-{HIGHEST:g} GeV. These data have none. " + " ".join(notes[-3:])
        )
    return sorted(bands, key=lambda band: band.energies)
