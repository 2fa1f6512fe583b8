"""A plant's possible outputs with their probabilities, however they were found."""

from dataclasses import dataclass

import numpy as np

from gridsettle.units import Floats


@dataclass(frozen=True)
class Outputs:
    share: Floats  # of the plant's rating
    probability: Floats  # sums to 1

    def need_share(self, coverage: float | None = None) -> float:
        """1 − m, where m is the mean output, or the output that is reached with probability `coverage`."""
        if coverage is None:
            relied_on = np.sum(self.share * self.probability)
        else:
            relied_on = -np.quantile(-self.share, coverage, weights=self.probability, method="inverted_cdf")
        return float(np.clip(1 - relied_on, 0, 1))
