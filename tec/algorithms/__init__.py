"""The mathematics of Thresholded Eligibility Control, as pure NumPy functions.

The method is from "Designing Recommendation Exposure and Favorite Lists: A Field Experiment in a
Spot-Work Platform" by Kazuki Sekiya, Suguru Otani, Yuki Komatsu, Yuki Fujii, Shunsuke Ozeki and
Shunya Noda. A template is identified by its position in the arrays. Ties go to the earlier
position, so order the templates by id to get the same results as the service.

One round, for a worker who prefers templates 3, 2, 1, 0:

>>> import numpy as np
>>> scores = np.array([90.0, 20.0, 10.0, -5.0])
>>> thresholds = compute_thresholds(scores, list_size=2)
>>> preferred = rank_candidates([0.1, 0.2, 0.3, 0.4])
>>> chosen = select_tec(thresholds[preferred], offset=0.2, list_size=2)
>>> preferred[chosen.positions].tolist()
[2, 0]
>>> demand = [0, 1, 0, 0]
>>> update_scores(scores, exposure=[1, 0, 1, 0], posted=demand, unfilled=demand).tolist()
[2.5, 195.0, -77.5, -5.0]
"""

from tec.algorithms.lists import (
    Selection,
    discount_repeats,
    rank_candidates,
    select_greedy,
    select_tec,
    selection_timings,
    worker_offset,
)
from tec.algorithms.prices import compute_weights, select_price, update_alive, update_memory
from tec.algorithms.ranking import (
    compute_appeal,
    distances_km,
    log_values,
    rank_values,
    tag_lifts,
    take_inventory,
)
from tec.algorithms.scores import (
    INITIAL_SCORE,
    LIST_SIZE,
    POSTED_WEIGHT,
    UNFILLED_WEIGHT,
    cap_scores,
    compute_thresholds,
    fade_scores,
    spread_departures,
    update_scores,
)

__all__ = [
    "INITIAL_SCORE",
    "LIST_SIZE",
    "POSTED_WEIGHT",
    "UNFILLED_WEIGHT",
    "Selection",
    "cap_scores",
    "compute_appeal",
    "compute_thresholds",
    "compute_weights",
    "discount_repeats",
    "distances_km",
    "fade_scores",
    "log_values",
    "rank_candidates",
    "rank_values",
    "select_greedy",
    "select_price",
    "select_tec",
    "selection_timings",
    "spread_departures",
    "tag_lifts",
    "take_inventory",
    "update_alive",
    "update_memory",
    "update_scores",
    "worker_offset",
]
