"""What a bounded number takes, and how it words what it refuses, as a field and as a function."""

from typing import Annotated

import numpy as np
import pytest
from pydantic import Field

from fundopt import InputError
from fundopt.spec import AS_NUMBER, AS_WHOLE, Spec, list_of, number_in, whole_in


class Section(Spec):
    count: Annotated[int, Field(ge=1, le=2_000), AS_WHOLE] | None = None
    level: Annotated[float, Field(ge=0.5, lt=1), AS_NUMBER] = 0.95


@pytest.mark.parametrize("value", [5, 5.0, np.int32(5), np.float32(5)])
def test_a_whole_number_of_any_type_becomes_an_int(value):
    assert repr(Section(count=value).count) == "5"


@pytest.mark.parametrize("key", ["count", "level"])
@pytest.mark.parametrize("value", [True, np.True_, "5", "0.9", np.nan, np.inf])
def test_what_is_no_finite_number_is_refused(key, value):
    with pytest.raises(InputError, match=f"^{key}: must be a (finite )?number"):
        Section(**{key: value})


@pytest.mark.parametrize(
    ("key", "value", "said"),
    [
        ("count", 0, "must be at least 1, but is 0"),
        ("count", 1.5, "must be a whole number, not 1.5"),
        ("count", 3e3, "is 3,000; the limit is 2,000"),
        ("level", 0.05, "must be at least 0.5, but is 0.05"),
        ("level", 95, "must be below 1, but is 95; write 0.95 for 95%"),
        ("level", 1, "must be below 1, but is 1"),  # 1% would be refused too
    ],
)
def test_a_number_out_of_bounds_is_told_its_limit(key, value, said):
    with pytest.raises(InputError) as as_field:
        Section(**{key: value})
    assert str(as_field.value) == f"{key}: {said}"
    check = whole_in(ge=1, le=2_000) if key == "count" else number_in(ge=0.5, lt=1)
    with pytest.raises(InputError) as in_list:
        list_of(check)([value])
    assert str(in_list.value) == f"[1]: {said}"
