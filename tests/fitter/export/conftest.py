import copy

import pytest

from fitter.workflows.result import Result


@pytest.fixture
def changed(small_fit):
    """The small fit, with its summary edited by a function."""

    def make(edit):
        summary = copy.deepcopy(small_fit.summary)
        edit(summary)
        return Result(small_fit.folder, summary, small_fit.problem)

    return make
