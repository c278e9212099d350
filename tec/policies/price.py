"""The policies that rank by probability times a weight, of which `price` is one."""

from dataclasses import dataclass

import numpy as np

from tec.algorithms import Selection, prices
from tec.policies.base import Columns, Feasible, PolicyReason, ServedPolicy


class WeightPolicy(ServedPolicy):
    """A list holds the candidates with the highest probability times weight."""

    selects_by = "weights"
    source = "weight"
    shows = ("weight",)

    def select(self, feasible: Feasible) -> Selection:
        """Take the highest products. No position is left for a fallback."""
        products = feasible.values * feasible.probabilities()
        best = prices.select_price(products, list_size=feasible.list_size)
        best = prices.spread_ties(best, products, feasible.values, offset=feasible.offset)
        return Selection(best.tolist(), 0)

    def explain(
        self, feasible: Feasible, chosen: Selection, candidate: int
    ) -> tuple[PolicyReason, str]:
        """Compare the candidate's product with that of the last template in the list."""
        weights, probabilities = feasible.values, feasible.probabilities()
        products = weights * probabilities
        last = products[chosen.positions[-1]]
        is_drawn = products[candidate] == last and (products >= last).sum() > len(chosen.positions)
        return "weight" if candidate in chosen.positions else "outranked", (
            f"Its {'discounted ' * bool(self.repeat_discount)}probability "
            f"{probabilities[candidate]:.4g} times its weight {weights[candidate]:.4g} is "
            f"{products[candidate]:.4g}. The last in the list has {last:.4g}."
        ) + " A lottery by weight decided the tie." * bool(is_drawn)


@dataclass(kw_only=True)
class PricePolicy(WeightPolicy):
    """A template's weight is what one more subscriber is worth to it."""

    price_power: float = prices.PRICE_POWER
    demand_days: float = prices.DEMAND_DAYS
    favorite_days: float = prices.FAVORITE_DAYS

    code, store_format = 2, 1
    in_words = (
        "Weighs the chance of a favorite by the slots that one more interested worker would fill."
    )
    tunable = {"price_power": (0.3, 2.5), "demand_days": (15, 400), "favorite_days": (5, 100)}

    def new_columns(self, size: int) -> Columns:
        """Start with equal weights and an empty memory, which gives Greedy's lists."""
        memory = np.zeros((size, prices.MEMORY_COLUMNS))
        return {"weights": np.ones(size), "memory": memory, "alive": np.ones(size)}

    def update(self, columns: Columns, *, days: float) -> Columns:
        """Add the round to the memory of demand and favorites, and derive the weights."""
        memory = prices.update_memory(
            columns["memory"],
            posted=columns["posted"],
            unfilled=columns["unfilled"],
            favorited=columns["favorited"],
            days=days,
            demand_days=self.demand_days,
            favorite_days=self.favorite_days,
            alive=columns["alive"],
        )
        alive = prices.update_alive(columns["alive"], memory, posted=columns["posted"])
        weights = prices.compute_weights(
            memory, power=self.price_power, alive=alive, open_capacity=columns["open_capacity"]
        )
        return {"memory": memory, "alive": alive, "weights": weights}
