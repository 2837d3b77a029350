"""The parts that a model is made of. Subclass one to add your own; see docs/extending.md."""

from herring_jax.dynamics.season import Season
from herring_jax.inference.scales import POSITIVE, REAL, UNIT
from herring_jax.model.age_structured import AgeStructured
from herring_jax.model.components.age_likelihoods import (
    AgeLikelihood,
    CorrelatedLogisticNormal,
    Dirichlet,
    DirichletMultinomial,
    ExpectedAges,
    LogisticNormal,
    LognormalAges,
    Multinomial,
    RobustNormal,
)
from herring_jax.model.components.base import Own, Parameter, lognormal, normal
from herring_jax.model.components.binned_ages import BinnedLogisticNormal
from herring_jax.model.components.extra_terms import ExtraTerm, History
from herring_jax.model.components.log_errors import (
    BlendedIndex,
    LognormalErrors,
    SeriesLikelihood,
    StudentErrors,
)
from herring_jax.model.components.recruitment_curves import (
    BevertonHolt,
    FreeRecruitment,
    RecruitmentCurve,
    Ricker,
)
from herring_jax.model.components.selectivity_curves import (
    Asymmetric,
    ByAge,
    Domed,
    Fish,
    Flat,
    Logistic,
    OnWeight,
    Selectivity,
    Spawners,
)
from herring_jax.model.components.yearly_processes import (
    Autoregressive,
    DensityDependent,
    Independent,
    Past,
    Process,
    RandomWalk,
)
from herring_jax.model.family import Family
from herring_jax.model.population import Rates, Year

__all__ = [
    "POSITIVE",
    "REAL",
    "UNIT",
    "AgeLikelihood",
    "AgeStructured",
    "Asymmetric",
    "Autoregressive",
    "BevertonHolt",
    "BinnedLogisticNormal",
    "BlendedIndex",
    "ByAge",
    "CorrelatedLogisticNormal",
    "DensityDependent",
    "Dirichlet",
    "DirichletMultinomial",
    "Domed",
    "ExpectedAges",
    "ExtraTerm",
    "Family",
    "Fish",
    "Flat",
    "FreeRecruitment",
    "History",
    "Independent",
    "Logistic",
    "LogisticNormal",
    "LognormalAges",
    "LognormalErrors",
    "Multinomial",
    "OnWeight",
    "Own",
    "Parameter",
    "Past",
    "Process",
    "RandomWalk",
    "Rates",
    "RecruitmentCurve",
    "Ricker",
    "RobustNormal",
    "Season",
    "Selectivity",
    "SeriesLikelihood",
    "Spawners",
    "StudentErrors",
    "Year",
    "lognormal",
    "normal",
]
