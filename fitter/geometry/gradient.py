"""The chain rule, from a family's means and covariances back to its numbers."""

import numpy as np

from fitter.geometry.family import (
    ANALYSIS,
    BLUR,
    DESIGN,
    FLOOR,
    KERNELS,
    MODES,
    SPECTRUM,
    SYNTHESIS,
    Family,
    Moments,
    field_variance,
)


def pull_back(
    moments: Moments, by_mean: np.ndarray, by_covariance: np.ndarray, by_log_flux: np.ndarray
) -> Family:
    """The gradient of a function, given that in `mean`, `covariance` (symmetric) and ln `flux`."""
    family, cells = moments.family, moments.cells
    by_mean, by_covariance = by_mean.astype(np.float32), by_covariance.astype(np.float32)
    found, by_profile = _through_errors(moments, by_covariance)

    ratio, variance = np.exp(family["hardness_field"], dtype=np.float32), field_variance(family)
    by_field = by_covariance[0] + ratio * by_covariance[1]
    by_modal = by_field @ moments.modal
    found["hardness_field"] = ratio * np.sum(by_covariance[1] * moments.from_field)
    found["speckle"] = np.sum(by_field * moments.speckled)
    found["field"] = variance * np.einsum("crm,crm->m", by_modal, moments.modal) @ SPECTRUM

    by_response = (2 * np.exp(family["speckle"], dtype=np.float32) * by_field) @ moments.response
    by_modal *= 2 * variance
    by_response += (by_modal.reshape(-1, len(variance)) @ MODES.T).reshape(by_response.shape)
    by_response += by_mean[1][..., None] * moments.hardness[:, None]
    by_profile += by_mean[0] - (by_response @ moments.shares[..., None])[..., 0]
    by_shares = -(moments.mean[0][:, None] @ by_response)[:, 0]
    by_response += by_profile[..., None]
    by_response *= moments.parts  # now the gradient in ln(parts)
    found["blur"] = BLUR @ by_response.sum(0).sum(1)
    direct = by_response.sum(1) + by_shares * moments.shares
    by_maps = {
        "brightness": direct + moments.shares * (by_log_flux - direct.sum(1))[:, None],
        "hardness": (by_mean[1][:, None] @ moments.response)[:, 0],
    }
    for name, by_patch in by_maps.items():
        found[name] = by_patch.sum(0) @ DESIGN
        found[f"{name}_traits"] = np.tensordot(by_patch, cells.traits[cells.inclination], 2)
    return found


def _through_errors(moments: Moments, by_covariance: np.ndarray) -> tuple[Family, np.ndarray]:
    """The gradient in the errors' own numbers, and in the profile that they follow."""
    family, profile = moments.family, moments.mean[0]
    by_phase = ANALYSIS.T @ by_covariance @ ANALYSIS
    by_kernel = np.einsum("hcij,fcij->hfij", by_phase, moments.products)
    by_products = np.einsum("hcij,hfij->fcij", by_phase, moments.kernels)
    by_curves = 2 * (by_products @ moments.curves[..., None])[..., 0]
    amplitude = np.exp(family["amplitude"], dtype=np.float32)
    along = amplitude[:, None, None] * (by_covariance @ profile[..., None])[..., 0]
    floor = np.einsum("hcrr->hr", by_covariance) * np.exp(family["floor"] @ FLOOR)
    found = {
        "errors": np.exp(family["errors"]) * np.einsum("hfij,lij->hfl", by_kernel, KERNELS),
        "amplitude": np.sum(along * profile, (1, 2)),
        "floor": floor @ FLOOR.T,
    }
    return found, (by_curves @ SYNTHESIS.mT).sum(0) + 2 * along.sum(0)
