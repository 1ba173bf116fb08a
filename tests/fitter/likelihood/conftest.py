import pytest

from forward_model import Model


@pytest.fixture(scope="session")
def prediction():
    gap = {"gap_center": 0.83, "gap_width": 0.06}
    model = Model()
    return model.predict(alpha=75, zeta=65, r_acc_low=0.2, r_acc_high=0.5, norm=3, **gap)
