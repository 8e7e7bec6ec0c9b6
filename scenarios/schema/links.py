"""The impairment keys that both channels share, and the `neighbor` section."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from saddlemesh.scenarios.errors import under
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.fields.values import Duration, Loss, Name, Probability, Rate
from saddlemesh.scenarios.topology.layout import Layout, Pair
from saddlemesh.transport.neighbor import impairments
from saddlemesh.transport.neighbor.impairments import PERFECT, Impairments

Ends = Annotated[list[Name], Field(min_length=2, max_length=2)]
_FIELDS = {"delay": "delay_s", "jitter": "jitter_s", "rate": "rate_bps"}


class Burst(Section):
    """Gilbert–Elliott loss. The good state loses at the link's own `loss`."""

    enter: Loss
    """The chance, at each packet, that the good state turns bad."""
    leave: Annotated[Probability, Field(gt=0)]
    """The chance, at each packet, that the bad state turns good."""
    loss: Probability = 1.0
    """The loss in the bad state."""


class Impaired(Section):
    delay: Duration | None = None
    """One way."""
    jitter: Duration | None = None
    """Half the width of a uniform spread of the delay, or else its standard deviation."""
    distribution: Literal["uniform", "normal", "pareto"] | None = None
    """Of the jitter. By default uniform."""
    loss: Loss | None = None
    """The chance that a packet is dropped."""
    burst: Burst | None = None
    """Loss that comes in bursts."""
    duplicate: Probability | None = None
    """The chance that a packet arrives twice."""
    reorder: Probability | None = None
    """The chance that a packet skips the delay, and so overtakes others."""
    corrupt: Loss | None = None
    """The chance that a bit flips, so that the receiver drops the packet."""
    rate: Rate | None = None
    """The link's bit rate. Packets queue behind one another."""

    def over(self, base: Impairments) -> Impairments:
        given: dict[str, Any] = {
            _FIELDS.get(key, key): value
            for key in Impaired.model_fields
            if (value := getattr(self, key)) is not None
        }
        if self.burst:
            given["burst"] = impairments.GilbertElliott(
                self.burst.enter, self.burst.leave, self.burst.loss
            )
        return replace(base, **given)


class Override(Impaired):
    """Other impairments for some links. Later entries win."""

    between: Ends | None = None
    """Both directions of one link."""
    from_: Name | None = Field(None, alias="from")
    """The sender. Alone, it means all that this device sends."""
    to: Name | None = None
    """The receiver. Alone, it means all that this device receives."""

    @model_validator(mode="after")
    def _check_ends(self) -> "Override":
        if (self.between is None) == (self.from_ is None and self.to is None):
            raise ValueError("say which link, with either between: [a, b] or from and to")
        return self

    def pairs(self, layout: Layout, linked: bool) -> Iterable[Pair]:
        """The directions meant. Unless `linked`, every node can reach every other."""
        a, b = self.between or (self.from_, self.to)
        key = "between" if self.between else "to" if b is not None else "from"
        if a is not None and b is not None:
            pair = (
                layout.link(a, b, key) if linked else (layout.id_of(a, key), layout.id_of(b, key))
            )
            return [pair, pair[::-1]] if self.between else [pair]
        id = layout.id_of(next(end for end in (a, b) if end is not None), key)
        others = layout.neighbors[id] if linked else range(len(layout))
        return [(id, other) if b is None else (other, id) for other in others]


class Channel(Impaired):
    links: list[Override] = Field(default_factory=list)
    """Overrides for single links and directions."""

    def impairments(
        self, layout: Layout, linked: bool
    ) -> tuple[Impairments, dict[Pair, Impairments]]:
        """What most links have, and the exceptions."""
        usual = self.over(PERFECT)
        measured = layout.measured if linked else {}
        special = {pair: replace(usual, **own) for pair, own in measured.items() if own}
        for index, override in enumerate(self.links):
            with under("links", index):
                for pair in override.pairs(layout, linked):
                    special[pair] = override.over(special.get(pair, usual))
        return usual, special
