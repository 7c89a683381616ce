"""The `[market_risk_benefits]` table of a run: value them on each risk-neutral set, and store the results."""

from pathlib import Path

from esg.core.errors import InputError, warn
from esg.core.parallel import Executor
from esg.paths import Source
from liabilities.accounting.benefits import Benefits, fair_values
from liabilities.accounting.settings import MarketRiskBenefits
from liabilities.inforce.columns import PolicyError
from liabilities.risk.revaluation import warn_of_horizon
from runs.analyses.jobs import Job
from runs.config.study import Study
from runs.readers.formats.documents import located
from runs.storage.results import store_analysis


def prepare(study: Study, sources: dict[str, Source]) -> Job:
    """Check the settings and the policies' ratios, and return the job that values them."""
    chosen = study.risk_neutral(sources, "[market_risk_benefits]")
    settings = settings_of(study)
    benefits = {}
    for name in chosen:
        warn_of_horizon(study.book_on(name), "the market risk benefits")
        if any(file.has_volatility_adjustment for file in study.run.set_inputs[name]):
            warn(
                f"scenarios.{name}: the curve includes Solvency II's volatility adjustment, so the market "
                "risk benefits on this set are not a fair value. Value them on a set whose curve has none"
            )
        try:
            benefits[name] = Benefits.read(
                study.book_on(name), study.policies.frame, study.run.tables.products, settings
            )
        except PolicyError as error:
            raise study.policies.explain(error) from None
        except InputError as error:
            raise InputError(f"{study.run.path}: {error}") from None

    def job(out: Path, executor: Executor) -> None:
        for name, source in chosen.items():
            advance = executor.progress(f"Valuing market risk benefits on {name}", 1)
            with located(study.run.path):
                values = fair_values(benefits[name], source, executor.map, study.run.tables.reinsurance)
            store_analysis("market_risk_benefits", values, settings.model_dump(), study, name, source, out)
            advance(1)

    return job


def settings_of(study: Study) -> MarketRiskBenefits:
    if study.whole:
        raise InputError(
            f"{study.run.path}: market_risk_benefits: each policy is valued with its own ratio, so leave out "
            "projection.model_points"
        )
    return study.run.tables.market_risk_benefits
