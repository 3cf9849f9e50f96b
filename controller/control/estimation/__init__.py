"""From what the sensors say to the best estimate of the home.

    grid = net + battery,    net = load + unseen − solar

`unseen` is what only the grid meter sees. Each tick, `screen` drops what cannot be, `doubts`
sets aside a sensor that the others contradict, `balance` finds the net load from those that are
left, and `charge` checks the state of charge against the battery's power.
"""

from controller.control.estimation.estimator import Estimate, Estimator

__all__ = ["Estimate", "Estimator"]
