"""What a device is told about membership."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from saddlemesh.transport.membership.view import View
from saddlemesh.transport.records import record

MIN_BEACONS = 10  # that must be missed in a row before an eviction


@record("membership_settings")
@dataclass(frozen=True, eq=False)
class MembershipSettings:
    """The whole topology, and the timing of the beacons."""

    links: NDArray[np.intp]  # a row for each link, with its lower end first
    first_view: View  # the links of devices that join later are down
    evict_after_s: float
    beacon_s: float  # between two beacons
