"""Signatures, help and reprs, as a notebook shows them."""

import inspect
import pydoc

import pandas as pd
import pytest

import fundopt
from fundopt.spec import Spec

from helpers import model
from type_stub import sections

MACHINERY = ("Annotated", "Validator", "FieldInfo", "model_dump", " at 0x")


@pytest.mark.parametrize("name", fundopt.__all__)
def test_help_shows_no_machinery(name):
    page = pydoc.render_doc(getattr(fundopt, name), renderer=pydoc.plaintext)
    assert not [word for word in MACHINERY if word in page]


@pytest.mark.parametrize("section", sections().values(), ids=sections())
def test_a_signature_has_every_key_and_starts_with_those_that_are_required(section):
    parameters = inspect.signature(section).parameters
    assert parameters.keys() == section.model_fields.keys()
    optional = [parameter.default is not parameter.empty for parameter in parameters.values()]
    assert optional == sorted(optional) == [not section.model_fields[name].is_required() for name in parameters]


def test_a_signature_has_plain_types():
    assert str(inspect.signature(fundopt.Ladder).parameters["rungs"]) == "rungs: int | tuple[float, ...] | None = None"


def test_a_repr_has_only_the_keys_that_were_given():
    assert repr(fundopt.Ladder()) == "Ladder()"
    assert str(fundopt.Ladder(kind="ladder", rungs=[0.8, 1])) == "Ladder(rungs=[0.8, 1.0])"


def test_a_table_is_shown_by_its_size():
    flows = fundopt.CashFlows(cash_flows=pd.DataFrame({"benefits": [123_456] * 80}), discount_rate=0.05)
    assert "<DataFrame of 80 x 1>" in repr(flows)
    assert "123" not in repr(flows)


def test_a_long_list_is_shown_by_its_start():
    assert (
        repr(fundopt.Constraints(funded_floor=[0.8] * 40)) == "Constraints(funded_floor=[0.8, 0.8, 0.8, ... 40 in all])"
    )


def every_kind(base=Spec):
    for kind in base.__subclasses__():
        yield kind
        yield from every_kind(kind)


def test_the_repr_of_a_study_is_the_call_that_makes_it():
    study = model("closed-plan")
    assert max(map(len, repr(study.scenarios).splitlines())) <= 120
    assert eval(repr(study), {kind.__name__: kind for kind in every_kind()}) == study
