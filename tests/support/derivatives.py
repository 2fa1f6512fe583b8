"""Holds an engine's sensitivities against its own power flows."""

import numpy as np
import pytest


def assert_matches_finite_differences(engine, p_kw, q_kvar, within=1e-3):
    network, step = engine.network, 0.05 * np.eye(len(p_kw))
    nodes, branches = np.arange(len(network.node_name))[::-1], np.arange(len(network.branch_name))[::-1]
    found = engine.sensitivity(p_kw, q_kvar, nodes, branches)
    for analytic, dp, dq in ((found.per_kw, step, 0 * step), (found.per_kvar, 0 * step, step)):
        up, down = (
            np.array([[*flow.voltage_pu[nodes], *flow.loading_percent[branches]] for flow in flows])
            for flows in (engine.solve(p_kw + dp, q_kvar + dq), engine.solve(p_kw - dp, q_kvar - dq))
        )
        numeric = (up - down).T / 0.1
        assert analytic[: len(nodes)] == pytest.approx(
            numeric[: len(nodes)], abs=within * np.abs(numeric[: len(nodes)]).max()
        )
        assert analytic[len(nodes) :] == pytest.approx(
            numeric[len(nodes) :], abs=within * np.abs(numeric).max()
        )
