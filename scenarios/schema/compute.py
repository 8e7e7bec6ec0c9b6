"""The `compute` section."""

from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.fields.values import Duration, Name
from saddlemesh.scenarios.topology.layout import Layout


class Compute(Section):
    """The emulated time that computing takes. In real-time modes it adds to the real time taken."""

    shorthand = "gradient"
    gradient: Duration = 0.0
    """The time of one gradient call."""
    devices: dict[Name, Duration] | None = None
    """Other times for some devices, by name."""

    def build(self, layout: Layout) -> list[float]:
        """The seconds of one gradient call on each device, by id."""
        times_s = [self.gradient] * len(layout)
        for name, time_s in (self.devices or {}).items():
            times_s[layout.id_of(name, "devices", name)] = time_s
        return times_s
