"""The `compute` section."""

from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.fields.values import Duration, Name
from saddlemesh.scenarios.topology.layout import Layout


class Compute(Section):
    """The emulated time that computing takes. In real-time modes it adds to the host's own."""

    shorthand = "gradient"
    gradient: Duration = 0.0
    """For one gradient call."""
    devices: dict[Name, Duration] | None = None
    """Other times for some devices, by name."""

    def build(self, layout: Layout) -> list[float]:
        own = {layout.id_of(n, "devices", n): s for n, s in (self.devices or {}).items()}
        return [own.get(id, self.gradient) for id in range(len(layout))]
