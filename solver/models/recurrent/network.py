"""The network: decayed sums of the history's item vectors, mixed under gates that do not depend on the candidate.

    s_k = Σ_p w_pk e_p,    w_pk = γ_k^(baskets since p) / √(size of p's basket × Σ_baskets γ_k^(2 × baskets since))
    h   = s D + (s V ⊙ σ(s G + b)) U
    P(j comes next) ∝ π_j exp(e_j · h)

The pools s = (s_1 … s_K) have K d numbers, and π is popularity. Once the gates σ are known, h is linear in s, and so
e_j · h is a sum with one part for each event of the history.
"""

from typing import NamedTuple

import numpy as np

from solver.numerics.arrays import Matrix, Vector

WIDTH = 64
"""d"""
GATES = 256
"""g"""
DECAYS = np.array([0, 0.5, 0.8, 0.95, 0.99], np.float32)
"""γ"""
HISTORY_EVENTS = 128
"""The pools are summed over this many of the newest events."""
POOL_SCALES = (DECAYS ** (2.0 * np.arange(2 * HISTORY_EVENTS)[:, None])).cumsum(axis=0).astype(np.float32) ** -0.5
"""(baskets − 1, K) what keeps a pool's length the same, however many baskets it holds."""


class Network(NamedTuple):
    """The weights, or their gradients, in float32."""

    vectors: Matrix
    """(items, d) e, for an item in the history and as a candidate alike."""
    mixing: Matrix
    """(d + 2 g, K d) the transposes of D, V and G, one above the other."""
    gate_biases: Vector
    """(g,) b"""
    output: Matrix
    """(g, d) U"""

    @classmethod
    def random(cls, items: int, random: np.random.Generator, width: int, gates: int) -> "Network":
        pooled = len(DECAYS) * width
        mixing = random.normal(0, (3 * pooled) ** -0.5, (width + 2 * gates, pooled))
        output = random.normal(0, (3 * gates) ** -0.5, (gates, width))
        weights = random.normal(0, 0.1, (items, width)), mixing, np.zeros(gates), output
        return cls(*(array.astype(np.float32) for array in weights))


class Activations(NamedTuple):
    """What the network makes of t rows of pools."""

    states: Matrix
    """(t, d) h"""
    gates: Matrix
    gated: Matrix
    """(t, g) σ, and s V ⊙ σ."""


def forward(network: Network, pools: Matrix) -> Activations:
    """Run the network on (t, K d) pools."""
    gate_count, width = network.output.shape
    direct, values, logits = np.split(pools @ network.mixing.T, [width, width + gate_count], axis=1)
    gates = 0.5 + 0.5 * np.tanh((logits + network.gate_biases) / 2)
    gated = values * gates
    return Activations(direct + gated @ network.output, gates, gated)


def backward(network: Network, pools: Matrix, found: Activations, by_states: Matrix, gradient: Network) -> Matrix:
    """Given a loss's gradient by the states, write those by the layers in `gradient`, and return that by the pools."""
    by_gated = by_states @ network.output.T
    by_logits = by_gated * found.gated * (1 - found.gates)
    by_mixed = np.hstack([by_states, by_gated * found.gates, by_logits])
    np.matmul(found.gated.T, by_states, out=gradient.output)
    np.matmul(by_mixed.T, pools, out=gradient.mixing)
    by_logits.sum(axis=0, out=gradient.gate_biases)
    return by_mixed @ network.mixing
