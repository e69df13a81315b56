"""The scheme of baselines/mollified.c in plain NumPy, as a third party would write it."""

import numpy as np

import isframework as isf

LAWS = np.array([[0.45, 0.45, 0.1], [0.45, 0.1, 0.45], [0.1, 0.45, 0.45]])


@isf.register
class PlainNumpy(isf.Scheme):
    def build(self, problem):
        eps, decay_rate = 0.02, np.log(4.5)
        offsets = -eps * np.log(eps) * np.arange(1, 4)

        def rates(states):
            heights = states / problem.level @ [[1, 1, 0], [1, 0, 0]]
            return np.exp((2 * decay_rate * heights + offsets) / eps) @ LAWS

        return isf.Rates(problem, rates)
