"""A year in a warehouse, as a discrete-event simulation. It needs `pip install simpy`.

Usage: warehouse.py REORDER_AT ORDER_SIZE SEED
"""

import json
import random
import sys

import simpy
from simpy.events import ProcessGenerator

DAYS, CUSTOMERS_A_DAY = 365, 4
ORDER_COST, HOLDING_COST = 60, 0.4  # for each order, and for each item and day


class Warehouse:
    def __init__(self, reorder_at: int, order_size: int, seed: int) -> None:
        self.clock = simpy.Environment()
        self.reorder_at, self.order_size = reorder_at, order_size
        # With two generators, one seed brings the same customers whatever the policy is.
        self.demand, self.supply = random.Random(seed), random.Random(seed + 1)
        self.stock, self.on_order = reorder_at + order_size // 2, 0
        self.cost, self.wanted, self.sold = 0.0, 0, 0

    def customers(self) -> ProcessGenerator:
        while True:
            yield self.clock.timeout(self.demand.expovariate(CUSTOMERS_A_DAY))
            wanted = self.demand.randint(1, 4)
            sold = min(wanted, self.stock)
            self.stock, self.wanted, self.sold = (
                self.stock - sold,
                self.wanted + wanted,
                self.sold + sold,
            )
            if self.stock + self.on_order <= self.reorder_at:
                self.on_order += self.order_size
                self.clock.process(self.delivery())

    def delivery(self) -> ProcessGenerator:
        self.cost += ORDER_COST
        yield self.clock.timeout(self.supply.uniform(2, 8))
        self.stock, self.on_order = self.stock + self.order_size, self.on_order - self.order_size

    def rent(self) -> ProcessGenerator:
        while True:
            yield self.clock.timeout(1)
            self.cost += HOLDING_COST * self.stock

    def run(self) -> dict[str, float]:
        self.clock.process(self.customers())
        self.clock.process(self.rent())
        self.clock.run(until=DAYS)
        return {"cost": self.cost / DAYS, "served": self.sold / self.wanted}


if __name__ == "__main__":
    print(json.dumps(Warehouse(*map(int, sys.argv[1:])).run()))
