from fitter.paper.case import Case
from fitter.paper.claims import claims, verdict


def test_claims_of_the_paper_can_fail():
    cases = [Case.of_paper(name, []) for name in ("constant", "two-step")]
    shifted = [case.changed(phase_shift=0.0) for case in cases]
    assert next(claims(*cases))[2] > 0 > next(claims(*shifted))[2]
    assert len(list(claims(*cases))) > 30


def test_a_claim_is_settled_only_beyond_its_numerical_error():
    assert verdict(0.5, [0.25, 0.625]) == ("holds", 0.25)
    assert verdict(-0.5, [-0.25]) == ("fails", 0.25)
    assert verdict(0.5, [0.5, 1.25]) == ("unresolved", 0.75)
    assert verdict(0.5, [float("nan")])[0] == "unresolved"
