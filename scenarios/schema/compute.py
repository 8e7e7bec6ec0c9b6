"""The `compute` section."""

from saddlemesh.agents.device.bundle import solve_time_s
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.fields.values import Duration, Name
from saddlemesh.scenarios.topology.layout import Layout


class Compute(Section):
    """The emulated time that computing takes. In real-time modes it adds to the real time taken."""

    shorthand = "gradient"
    gradient: Duration = 0.0
    """The time of one gradient call."""
    solve: Duration | None = None
    """The time of one local solve, as `admm` makes them. By default that of a gradient call."""
    devices: dict[Name, Duration] | None = None
    """Other times of a gradient call for some devices, by name. Their solves keep in proportion."""

    def build(self, layout: Layout) -> tuple[list[float], list[float]]:
        """The seconds of one gradient call on each device, by id, and those of one local solve."""
        times_s = [self.gradient] * len(layout)
        for name, time_s in (self.devices or {}).items():
            times_s[layout.id_of(name, "devices", name)] = time_s
        solve_s = self.gradient if self.solve is None else self.solve
        return times_s, [solve_time_s(solve_s, self.gradient, time_s) for time_s in times_s]
