import numpy as np
import pytest

from fitter.paper.case import Case
from fitter.paper.reproduction import claims, verdict


def test_claims_of_the_paper_can_fail():
    cases = [Case.of_paper(name, []) for name in ("constant", "two-step")]
    shifted = [case.changed(phase_shift=0.0) for case in cases]
    assert next(claims(*cases))[2] > 0 > next(claims(*shifted))[2]
    margins = {text: margin for text, _, margin in claims(*cases)}
    untested = [text for text, margin in margins.items() if np.isnan(margin)]
    assert len(margins) > 30 and len(untested) == 3
    assert all("P1/P2 rises" in text for text in untested)  # the paper's counter-examples


def test_a_claim_is_settled_only_beyond_its_numerical_error():
    assert verdict(0.5, [0.25, 0.625]) == ("holds", 0.25)
    assert verdict(-0.5, [-0.25]) == ("fails", 0.25)
    assert verdict(0.5, [0.5, 1.25]) == ("unresolved", 0.75)
    assert verdict(0.5, [float("nan")])[0] == "unresolved"
    assert verdict(float("nan"), [0.5])[0] == "no such peak"


@pytest.mark.parametrize("scenario", ["constant", "two-step"])
def test_a_ratio_follows_the_same_two_peaks(scenario):
    case = Case.of_paper(scenario, [])
    np.testing.assert_allclose(case.ratio_after(zeta=62), case.changed(zeta=62).shape["P1/P2"])
    assert np.isnan(case.ratio_after(zeta=40)).all()  # that line of sight passes P1's caustic by
    assert np.isnan(case.ratio_after(phase_shift=-0.2)).all()  # only their flanks are left


def test_a_ratio_ends_in_the_band_where_its_peaks_do():
    ratio = Case.of_paper("two-step", []).ratio_after(r_acc_high=0.1)
    assert np.isfinite(ratio).tolist() == [True, True, False, False, False]
