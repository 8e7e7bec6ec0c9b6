"""When the law lets a radio send again."""

from dataclasses import dataclass, field

from saddlemesh.transport.context import RadioSettings
from saddlemesh.transport.records import record

HOUR_S = 3600.0


@record("duty_cycle")
@dataclass
class DutyCycle:
    ready_at: float = 0.0
    spent: list[tuple[float, float]] = field(default_factory=list)  # end and airtime, last hour

    def spend(self, radio: RadioSettings, start: float, airtime_s: float) -> None:
        end = start + airtime_s
        if not radio.hourly or radio.duty_cycle == 1:
            self.ready_at = start + airtime_s / radio.duty_cycle
            return
        # A packet's credit returns an hour after its end, so no window of an hour is overdrawn.
        self.spent = [*(old for old in self.spent if old[0] + HOUR_S > end), (end, airtime_s)]
        owed = sum(airtime for _, airtime in self.spent) + radio.airtime_s(radio.longest)
        self.ready_at = end
        for ended, airtime in self.spent:
            if owed <= radio.duty_cycle * HOUR_S:
                break
            owed -= airtime
            self.ready_at = ended + HOUR_S
