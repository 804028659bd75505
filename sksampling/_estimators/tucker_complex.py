"""The fit of the paper's samplers on complex tensors.

The moments are those of real tensors, whose last mode holds the real and the imaginary
part. The factors are learned from the complex tensors themselves, by their Hermitian
scatter, and the grid reads both parts of each of its entries.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._covariance.model import model_plan
from .._inference import DecoderSettings
from .._placement.tucker.held_out import Examples
from .._placement.tucker.spectra import spectra_of
from .._statistics.basis import Basis
from .._statistics.circular import CircularStatistics, independent_dof
from .._statistics.moments import Plan
from .._statistics.statistics import Statistics
from .._statistics.units import variable_scale
from .._utils.parts import join_parts, sum_parts
from .._utils.records import record
from .._utils.support import Support
from .._utils.typing import Array, Shape
from .solve import Rule
from .tucker_design import TuckerDesign
from .tucker_rule import TuckerRule, TuckerSearch


@record("complex_tucker_rule")
@dataclass(frozen=True, eq=False)
class ComplexTuckerRule(Rule):
    """Applies `rule`, which is stated for the complex tensors, to their parts."""

    rule: TuckerRule

    def plan(self, shape: Shape, for_decoder: Plan) -> Plan:
        """Add the sketch, since the parts' own modes do not give complex factors."""
        return for_decoder | model_plan(shape)

    def search(
        self, statistics: Statistics, settings: DecoderSettings, targets: Any
    ) -> TuckerSearch:
        """Design the grid, given the statistics and the settings of the parts."""
        noise = settings.noise_at(np.arange(statistics.valid.size))
        if self.rule.factors is None:
            found, basis = self._learn(statistics, noise, settings.reconstruction)
        else:
            found = self.rule.designer(statistics.valid[..., 0])(self.rule.factors)
            basis = Basis(found.factors, is_learned=False)
        indices = (*map(np.array, found.design.indices), np.arange(2))
        support = Support.from_grid(statistics.mean.shape, indices)
        return TuckerSearch(statistics, noise, support, basis, found)

    def _learn(
        self, statistics: Statistics, noise: Array, reconstruction: str
    ) -> tuple[TuckerDesign, Basis]:
        """Return the design for learned factors, given the parts' flat `noise`."""
        statistics.check_varies()
        shape = statistics.mean.shape[:-1]
        dof = independent_dof(statistics)
        tensors = join_parts(statistics.examples(noisy=True))
        if isinstance(statistics, CircularStatistics):
            tensors = tensors[0::2]  # the odd rows are their quarter turns
        examples = Examples(
            tensors=tensors.reshape(-1, *shape),
            valid=statistics.valid[..., 0],
            variance=statistics.variance.sum(axis=-1),
            noise=sum_parts(noise).reshape(shape),
            n_samples=dof + statistics.center,
            center=statistics.center,
        )
        # These rows have the scatter of the training tensors.
        rows = join_parts(statistics.root()) * np.sqrt(examples.n_samples)

        scale = variable_scale(examples.variance, self.rule.variables)
        if scale is not None:
            examples = examples.divided_by(scale)
            rows /= scale
        spectra = spectra_of(rows.reshape(-1, *shape))
        found, is_learned = self.rule.design_from(
            spectra, examples, dof, reconstruction
        )
        return found, Basis(found.factors, is_learned, scale)
