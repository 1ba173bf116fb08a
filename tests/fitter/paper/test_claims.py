from fitter.paper.case import Case
from fitter.paper.claims import claims


def test_claims_of_the_paper_can_fail():
    cases = [Case.of_paper(name, []) for name in ("constant", "two-step")]
    shifted = [case.changed(phase_shift=0.0) for case in cases]
    assert next(claims(*cases))[2] and not next(claims(*shifted))[2]
    assert len(list(claims(*cases))) > 30
