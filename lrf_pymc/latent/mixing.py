"""Whether chains have mixed."""

from collections.abc import Iterable

import arviz as az
import numpy as np

R_HAT, BULK_ESS, TAIL_ESS = 1.01, 400, 200


def mixing(draws: np.ndarray) -> dict[str, float]:
    """R-hat and the effective sizes of (chain, draw) values. A lone chain counts as two halves.

    Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), in their rank-normalised forms.
    """
    if len(draws) == 1:
        draws = draws[0, : draws.size // 2 * 2].reshape(2, -1)
    with np.errstate(all="ignore"):
        return {
            "r_hat": float(az.rhat(draws)),
            "ess_bulk": float(az.ess(draws)),
            "ess_tail": float(az.ess(draws, method="tail", prob=(0.05, 0.95))),
        }


# Each test is written so that NaN, from a chain that never moved, fails it.
def agree(row: dict[str, float]) -> bool:
    return row["r_hat"] <= R_HAT


def enough(row: dict[str, float]) -> bool:
    return row["ess_bulk"] >= BULK_ESS and row["ess_tail"] >= TAIL_ESS


def mixed(traces: Iterable[np.ndarray]) -> bool:
    return all(agree(row) and enough(row) for row in map(mixing, traces))
