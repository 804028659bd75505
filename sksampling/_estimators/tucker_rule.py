"""The fit of the paper's samplers: from the moments to factors, and on to a grid.

1. Each mode's scatter gives its spectrum (`_placement.tucker.spectra`).
2. The ranks are the user's, or are chosen with the quotas (`tucker_defaults`).
3. A design function chooses rows of the factors of those ranks (`tucker_design`).

Known factors skip the first two steps.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._covariance.model import Model
from .._inference import DecoderSettings
from .._placement.search import Placement, Search
from .._placement.tucker.held_out import Examples
from .._placement.tucker.ranks import rank_for_share, supported_ranks
from .._placement.tucker.spectra import Spectra, mode_spectra
from .._statistics.basis import Basis
from .._statistics.moments import Plan, default_examples
from .._statistics.scatter import MAX_DENSE
from .._statistics.statistics import Statistics
from .._statistics.units import variable_scale
from .._utils.arrays import any_along
from .._utils.records import record
from .._utils.support import Support
from .._utils.typing import Array, Shape
from .._utils.warning import deferred
from .grid import GridLimits
from .solve import Rule
from .tucker_defaults import MIN_EXAMPLES, HeldOutChoice, rule_of_thumb_design
from .tucker_design import Designer, TuckerDesign


@dataclass(frozen=True, eq=False)
class TuckerSearch(Search):
    """A design that was made from factors alone, so the prior is tuned for its grid.

    Attributes
    ----------
    statistics : of the training tensors
    noise : of shape (P,): the variance of each entry's readings
    support : the entries of the grid
    basis, found : the factors, and the design that was made for them
    """

    statistics: Statistics
    noise: Array
    support: Support
    basis: Basis
    found: TuckerDesign

    def learn_prior(self) -> Model:
        """Return the model of the data, tuned for the grid's recorded entries."""
        entries = self.support.entries
        sensors = entries[self.statistics.valid.ravel()[entries]]
        return Model(self.statistics, sensors, self.noise)

    def place(self, model: Model) -> Placement:
        """Return the grid, which does not depend on the model."""
        return Placement(self.support, self.basis, details=self.found)


@record("tucker_rule")
@dataclass(frozen=True, eq=False)
class TuckerRule(Rule):
    """The parameters of a sampler whose rule is a design function.

    Attributes
    ----------
    method, options : the function's name in `sksampling.design`, and its own arguments
    normalize_rows : whether it sees rows of unit norm
    ranks : one for each mode, a share of the variance, or None to choose them
    factors : the known factors, or None to learn them
    limits : the user's limits on the grid
    variables : the number of each flat entry's variable in a Dataset, or None
    is_frugal : whether default ranks keep to half of the entries, as all but those of
        format 1 streams do
    is_tuned : whether held-out error chooses the open ranks and quotas. It does not for
        a random design, nor for streams of formats 1 to 3.
    """

    method: str
    options: dict[str, Any]
    normalize_rows: bool
    ranks: Shape | float | None
    factors: tuple[Array, ...] | None
    limits: GridLimits
    variables: Array | None
    is_frugal: bool = True
    is_tuned: bool = True

    def plan(self, shape: Shape, for_decoder: Plan) -> Plan:
        """Add each mode's scatter to the moments that the decoder needs."""
        # The sketch of all entries is also the scatter of a single long mode.
        is_shared = for_decoder.sketch and len(shape) == 1 and shape[0] > MAX_DENSE
        needs_modes = self.factors is None and not is_shared
        return for_decoder | Plan(modes=needs_modes, sensors=self._fewest_points())

    def search(
        self, statistics: Statistics, settings: DecoderSettings, targets: Any
    ) -> TuckerSearch:
        """Learn the factors unless they are known, and design the grid for them."""
        if settings.reconstruction != "lstsq":
            statistics.check_memory(self._fewest_points())
        noise = settings.noise_at(np.arange(statistics.valid.size))
        if self.factors is None:
            found, basis = self._learn(statistics, noise, settings.reconstruction)
        else:
            found = self.designer(statistics.valid)(self.factors)
            basis = Basis(found.factors, is_learned=False)
        indices = tuple(map(np.array, found.design.indices))
        support = Support.from_grid(statistics.mean.shape, indices)
        return TuckerSearch(statistics, noise, support, basis, found)

    def designer(self, valid: Array) -> Designer:
        """Return the function from factors to a design, given the recorded entries."""
        are_learned = self.factors is None
        return Designer(
            self.method,
            self.options,
            self.normalize_rows,
            are_learned,
            self.limits,
            valid,
        )

    def design_from(
        self, spectra: Spectra, examples: Examples, dof: int, reconstruction: str
    ) -> tuple[TuckerDesign, bool]:
        """Choose the open ranks and quotas, and design the grid. Data may be complex.

        `dof` is the number of training tensors, less one if they were centred. Returns
        the design, and whether its factors are from the `spectra`. They are otherwise
        columns of the identity, with which least squares pastes readings on the mean.
        """
        designer = self.designer(examples.valid)
        if not self._has_open_settings() or len(examples.tensors) < MIN_EXAMPLES:
            return self._first_design(designer, spectra, examples, dof), True
        with deferred() as warnings:
            first = self._first_design(designer, spectra, examples, dof)
        choice = HeldOutChoice(
            designer,
            spectra,
            examples,
            first,
            is_least_squares=reconstruction == "lstsq",
        )
        return choice.choose(warnings)

    def _has_open_settings(self) -> bool:
        """Tell whether held-out error chooses. Given ranks are the default quotas."""
        return self.is_tuned and self.ranks is None

    def _first_design(
        self, designer: Designer, spectra: Spectra, examples: Examples, dof: int
    ) -> TuckerDesign:
        """Return the design for the user's ranks, or for those of the rule of thumb."""
        if isinstance(self.ranks, tuple):
            return designer(
                spectra.factors(supported_ranks(self.ranks, spectra.shares))
            )
        if self.ranks is not None:
            ranks = [rank_for_share(shares, self.ranks) for shares in spectra.shares]
            return designer(spectra.factors(ranks))
        n_varying = list(self.limits.shape)
        max_points = math.inf
        if self.is_frugal:
            varies = examples.variance > 0
            n_varying = [int(any_along(varies, r).sum()) for r in range(varies.ndim)]
            max_points = max(int(examples.valid.sum()) // 2, 1)
        has_variables = self.variables is not None
        return rule_of_thumb_design(
            designer, spectra, dof, n_varying, max_points, has_variables
        )

    def _learn(
        self, statistics: Statistics, noise: Array, reconstruction: str
    ) -> tuple[TuckerDesign, Basis]:
        """Return the design for learned factors, given the flat `noise` variances."""
        statistics.check_varies()
        shape = statistics.mean.shape
        tensors = np.empty((0, statistics.mean.size))
        if self._has_open_settings():
            tensors = statistics.examples(default_examples(shape), noisy=True)
        examples = Examples(
            tensors=tensors.reshape(-1, *shape),
            valid=statistics.valid,
            variance=statistics.variance,
            noise=noise.reshape(shape),
            n_samples=statistics.n_samples,
            center=statistics.center,
        )
        scale = variable_scale(statistics.variance, self.variables)
        if scale is not None:
            # Scaled spectra are learned from the stored examples alone.
            n_stored = len(statistics.moments.examples)
            examples = examples.divided_by(scale)._replace(n_samples=n_stored)
        spectra = mode_spectra(statistics, scale)
        found, is_learned = self.design_from(
            spectra, examples, statistics.dof, reconstruction
        )
        return found, Basis(found.factors, is_learned, scale)

    def _fewest_points(self) -> int:
        """Return a lower bound on the size of a grid that spends the budget."""
        constraints = self.limits.check()
        quotas = constraints.quotas
        n_spare = (self.limits.budget or sum(quotas)) - sum(quotas)
        counted = [mode for mode in range(len(quotas)) if mode not in constraints.whole]
        # At least one mode takes its even share of what is spare.
        share = n_spare // len(counted)
        return min(
            math.prod(quotas) // quotas[mode] * (quotas[mode] + share)
            for mode in counted
        )
