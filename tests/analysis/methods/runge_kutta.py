"""pore-model as its article computes it: the states by Runge-Kutta, sample by sample, in plain Python."""

import math

import numpy as np
from scipy.optimize import minimize_scalar


def states(time, current, tau):
    """Q0, Q1 and Q2 at each sample, from an empty start. Each current flows until the next sample."""
    rates = (0.0, math.pi**2 / tau, 4 * math.pi**2 / tau)
    charges = [0.0, 0.0, 0.0]
    rows = [tuple(charges)]
    for step, flow in zip(np.diff(time).tolist(), current.tolist(), strict=False):
        for n, rate in enumerate(rates):
            charge = charges[n]
            p1 = flow - rate * charge
            p2 = flow - rate * (charge + step * p1 / 2)
            p3 = flow - rate * (charge + step * p2 / 2)
            p4 = flow - rate * (charge + step * p3)
            charges[n] = charge + step * (p1 + 2 * p2 + 2 * p3 + p4) / 6
        rows.append(tuple(charges))
    return np.array(rows).T


def _intervals(trace, tau, step_times):
    """The sum of squared residuals and the mean Rs, by least squares around each step of the current."""
    q0, q1, q2 = states(trace.time, trace.current, tau)
    borders = trace.time.searchsorted(step_times - 0.35 * np.diff(step_times, prepend=0))
    squares, resistances = 0.0, []
    for rows in np.split(np.arange(len(q0)), borders)[1:]:
        charge, pores = q0[rows] - q0[rows].mean(), 2 * (q1[rows] + q2[rows])
        x = charge / np.abs(charge).max()
        columns = [trace.current[rows], charge + pores, x * (charge / 2 + pores), x * x * (charge / 3 + pores), x**0]
        coefficients, (left,), *_ = np.linalg.lstsq(np.transpose(columns), trace.voltage[rows])
        squares += left
        resistances.append(coefficients[0])
    return squares, float(np.mean(resistances))


def fit(trace, step_times, tau=None):
    """Rs, τ, and how many times the record was integrated. It is told where the steps are."""
    tried = {}

    def squares(log_tau):
        tried[math.exp(log_tau)] = found = _intervals(trace, math.exp(log_tau), step_times)
        return found[0]

    if tau:
        squares(math.log(tau))
    else:
        minimize_scalar(squares, bounds=(math.log(0.03), math.log(60)), options={"xatol": 1e-3})
    best = min(tried, key=tried.get)
    return tried[best][1], best, len(tried)
