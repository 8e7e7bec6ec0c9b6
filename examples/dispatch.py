"""Six generators meet a day's demand within one emissions budget, and find the prices of both.

No generator shares a variable with another. The two coupling constraints are all that joins them.
"""

import cvxpy as cp
import networkx as nx
import numpy as np

import saddlemesh

DEMAND_MW = np.array([310, 290, 420, 520, 560, 430])  # in six periods of four hours
BUDGET_TONNES = 4200
HOURS = 4
# Capacity in MW, cost in $/MWh at no output, its rise for each MW, and tonnes of CO₂ for each MWh.
PLANTS = {
    "lignite": (200, 18, 0.02, 1.1),
    "coal": (180, 24, 0.03, 0.85),
    "gas": (220, 41, 0.04, 0.37),
    "turbine": (90, 68, 0.10, 0.55),
    "hydro": (80, 6, 0.20, 0.0),
    "biomass": (70, 52, 0.08, 0.03),
}

outputs = {}
models = {}
emissions = 0
for name, (capacity, price, rise, intensity) in PLANTS.items():
    output = cp.Variable(DEMAND_MW.size, name=name, bounds=[0, capacity])
    cost = HOURS * cp.sum(price * output + rise / 2 * cp.square(output))
    ramp_limit = cp.abs(cp.diff(output)) <= capacity / 3
    outputs[name] = output
    models[name] = cp.Problem(cp.Minimize(cost), [ramp_limit])
    emissions += HOURS * intensity * cp.sum(output)

coupling = [HOURS * sum(outputs.values()) >= HOURS * DEMAND_MW, emissions <= BUDGET_TONNES]
scenario = saddlemesh.Scenario(
    topology=nx.cycle_graph(list(PLANTS)),
    problem=saddlemesh.from_cvxpy(models, coupling=coupling),
    algorithm="admm",
    neighbor={"delay": "20ms", "loss": "2%"},
)
result = saddlemesh.run(scenario, mode="sim")

power_prices, carbon_price = result.prices
print(f"{result.status}, at a cost of ${result.summary['objective']:.2f}")
print(f"carbon costs ${carbon_price:.2f} a tonne, and a MWh costs {power_prices.round(2)}")
for name, output in outputs.items():
    print(f"{name:8} {result.value(output).round(1)}")
