import pickle
import pydoc

import pytest
from pydantic import TypeAdapter, ValidationError, field_validator
from pydantic_core import PydanticCustomError

from esg import BlackScholes, Heston, InputError, ScenarioSet
from esg.core.spec import Spec

TERMS = {"v0": 0.04, "kappa": 1, "theta": 0.04, "xi": 0.5, "rho": -0.7}


@pytest.mark.parametrize(
    "create",
    [
        lambda changes: Heston(**TERMS | changes),
        lambda changes: Heston(**TERMS).replace(**changes),
        lambda changes: Heston.model_validate(TERMS | changes),
    ],
)
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rho": -70}, "Heston.rho: -70 is outside -1 to 1. It is a decimal: for -70% write -0.7"),
        ({"kappa": -1}, "Heston.kappa: must be greater than or equal to 0, not -1"),
        ({"kapa": 1}, "Heston.kapa: is not a known term; did you mean 'kappa'?"),
        ({"drift": 0.1, "risk_premium": 0.1}, "Heston: give drift or risk_premium, not both"),
    ],
)
def test_an_invalid_term_is_an_input_error_and_a_validation_error(create, changes, message):
    with pytest.raises(InputError) as caught:
        create(changes)
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert isinstance(error, InputError) and isinstance(error, ValidationError)
        assert str(error).startswith(message)
        assert error.error_count() == 1


def test_nested_errors_keep_pydantics_locations():
    equity = {"index": {"model": "black_scholes", "vol": {"times": [1], "vols": [20]}}}
    terms = {"measure": "risk_neutral", "rates": {"model": "constant", "rate": 0}, "equity": equity}
    with pytest.raises(InputError, match=r"ScenarioSet\.count: is required") as ours:
        ScenarioSet(**terms)
    with pytest.raises(ValidationError) as theirs:
        TypeAdapter(ScenarioSet).validate_python(terms)
    expected = [("count",), ("equity", "index", "black_scholes", "vol", "vols", 0)]
    assert [problem["loc"] for problem in ours.value.errors()] == expected
    assert ours.value.json() == theirs.value.json()


def test_a_custom_pydantic_error_keeps_its_type():
    class Even(Spec):
        number: int

        @field_validator("number")
        @classmethod
        def _refuse(cls, number):
            raise PydanticCustomError("odd", "{number} is odd", {"number": number})

    with pytest.raises(InputError, match=r"Even\.number: 3 is odd") as caught:
        Even(number=3)
    assert pickle.loads(pickle.dumps(caught.value)).errors()[0]["type"] == "odd"


def test_help_shows_inherited_terms_with_defaults_and_descriptions():
    text = pydoc.render_doc(Heston, renderer=pydoc.plaintext)
    assert "spot : default 1.0" in text and "kappa : required" in text
    assert all(field.description.splitlines()[0] in text for field in Heston.model_fields.values())


@pytest.mark.parametrize("module", ["__main__", "not_imported", __name__])
def test_a_spec_can_be_defined_without_a_source_file(module):
    namespace = {"BlackScholes": BlackScholes, "__name__": module}
    exec('class Capped(BlackScholes):\n    cap: float = 2.0\n    """The cap."""', namespace)
    capped = namespace["Capped"]
    assert capped(vol=0.2).replace(cap=3).cap == 3
    assert "cap : default 2.0" in capped.__doc__ and "vol : required" in capped.__doc__
    with pytest.raises(InputError, match=r"Capped\.cap"):
        capped(vol=0.2, cap="high")
