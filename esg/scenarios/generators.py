"""The sources that generate their paths from a definition, and so can do it again under a stress."""

from esg.academy.academy_set import AcademySet
from esg.academy.source import AcademyScenarios
from esg.models.scenario_set import ScenarioSet
from esg.simulation.simulate import Simulated

Definition = ScenarioSet | AcademySet
Generator = Simulated | AcademyScenarios


def generator_of(definition: Definition) -> Generator:
    return AcademyScenarios(definition) if isinstance(definition, AcademySet) else Simulated(definition)
