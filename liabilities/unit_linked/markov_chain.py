"""The transition probabilities of a multi-state policy, and its expected payments.

Kolmogorov's forward equation is solved by Gauss-Legendre collocation on intervals of at most a year, which
end wherever a force jumps. The payments are integrated on the same nodes, so the probabilities of leaving a
state and of staying in it sum to 1, up to rounding. The intervals are shorter where the forces are large, and
near the start, where an option's price grows as the square root of time. The error is about 1e-9 of a
payment.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from esg.arrays import Floats
from liabilities.unit_linked.policy import MarkovPolicy, Payment

_ORDER = 5
_TIME_TOLERANCE = 1e-9
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(_ORDER)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_POWERS = np.arange(1, _ORDER + 1)
# This matrix maps a function's values at the nodes to its integrals from 0 to each node.
_INTEGRALS = _NODES[:, None] ** _POWERS / _POWERS @ np.linalg.inv(_NODES[:, None] ** (_POWERS - 1))


@dataclass(frozen=True)
class ExpectedPayment:
    """When a payment may fall due, and how often it is expected to.

    A life now in state i expects it `expected_counts[i, k]` times at `times_ahead[k]` years from now.
    """

    payment: Payment
    times_ahead: Floats
    expected_counts: Floats


def expected_payments(policy: MarkovPolicy, time: float) -> list[ExpectedPayment]:
    """The expected timing of each of the policy's payments from `time` on, including any due at `time`."""
    edges = _interval_edges(policy, time)
    widths = np.diff(edges)[:, None]
    nodes, weights = (edges[:-1, None] + widths * _NODES).ravel(), (widths * _WEIGHTS).ravel()
    forces = policy.forces(nodes) if len(nodes) else np.zeros((0, *[len(policy.states)] * 2))
    at_edges, at_nodes = _transition_probabilities(edges, forces)
    expected = []
    for payment in policy.payments:
        state = policy.states.index(payment.state)
        if payment.at is not None:
            due = [abs(edges - date).argmin() for date in payment.at if date > time - _TIME_TOLERANCE]
            dates, counts = edges[due], at_edges[due, :, state].T
        else:
            rate = 1.0 if payment.to is None else forces[:, state, policy.states.index(payment.to)]
            in_force = (nodes > payment.start) & (nodes < (payment.end or policy.term))
            dates, counts = nodes, at_nodes[:, :, state].T * (weights * rate * in_force)
        significant = abs(counts).max(axis=0) > 1e-16
        expected.append(ExpectedPayment(payment, dates[significant] - time, counts[:, significant]))
    return expected


def _interval_edges(policy: MarkovPolicy, time: float) -> Floats:
    """Divide the rest of the term into intervals on which the forces and payments are smooth."""
    if policy.term - time < _TIME_TOLERANCE:
        return np.array([time])
    breaks = np.union1d(policy.breaks(), time + 4.0 ** -np.arange(5))
    breaks = breaks[(breaks > time + _TIME_TOLERANCE) & (breaks < policy.term - _TIME_TOLERANCE)]
    breaks = np.concatenate([[time], breaks[np.diff(breaks, prepend=time) > _TIME_TOLERANCE], [policy.term]])
    exit_forces = policy.forces(breaks[1:] - _TIME_TOLERANCE / 2).sum(axis=2).max(axis=1)
    edges = [time]
    for (start, end), force in zip(pairwise(breaks), exit_forces, strict=True):
        halvings = int(np.ceil(np.log2(max(force * (end - start), 1))))
        edges.extend(start + (end - start) / 2.0 ** np.arange(halvings, -1, -1))
    return np.array(edges)


def _transition_probabilities(edges: Floats, forces: Floats) -> tuple[Floats, Floats]:
    """Solve p′ = p·M from p = I, for the generator M.

    Returns p at the edges and at the nodes, each by time, starting state and ending state.
    """
    states = forces.shape[1]
    identity = np.eye(states)
    generators = (forces - identity * forces.sum(axis=2, keepdims=True)).reshape(-1, _ORDER, states, states)
    at_edges, at_nodes = [identity], np.empty_like(generators)
    for interval, (width, generator) in enumerate(zip(np.diff(edges), generators, strict=True)):
        coupling = np.einsum("mn,nij->mjni", width * _INTEGRALS, generator).reshape(_ORDER * states, -1)
        solved = np.linalg.solve(np.eye(_ORDER * states) - coupling, np.tile(at_edges[-1].T, (_ORDER, 1)))
        at_nodes[interval] = solved.reshape(_ORDER, states, states).transpose(0, 2, 1)
        mean_slope = np.einsum("n,nij,njk->ik", _WEIGHTS, at_nodes[interval], generator)
        at_edges.append(at_edges[-1] + width * mean_slope)
    return np.array(at_edges), at_nodes.reshape(-1, states, states)
