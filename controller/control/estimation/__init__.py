"""State estimation: from what the sensors say to the best estimate of the home.

    grid = net + battery,    net = load + unseen − solar

`unseen` is what only the grid meter sees. Each tick, `range_check` drops impossible values,
`fault_detection` isolates a sensor that the others contradict, `power_balance` finds the net load
from those that are left, and `state_of_charge` checks the charge against the battery's power.
"""

from controller.control.estimation.estimator import Estimate, Estimator

__all__ = ["Estimate", "Estimator"]
