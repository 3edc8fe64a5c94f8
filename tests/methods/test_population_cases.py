"""The ordinary questions about large populations, as `auto` answers them."""

import pytest
from case_support import cases, check_case


@pytest.mark.parametrize("case", cases("populations"))
def test_case(case):
    result = check_case(case | {"workers": 1, "timeout": 60})
    assert result.exact or "tolerance" in case
