import numpy as np
import pytest
from support import close


@pytest.mark.parametrize(
    ("one", "other"), [(np.nan, np.nan), ([1, np.nan], [1, np.nan]), ([], 0), (1, 1.001)]
)
def test_close_can_fail(one, other):
    with pytest.raises(AssertionError):
        close(one, other)
