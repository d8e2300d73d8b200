"""The paper's results and egflow's own, derived step by step and checked by SymPy.

A result is a module. Its docstring gives the title, the statement and the assumptions, and its
function `steps` yields the steps of `_steps.py`. Run ``python -m egflow.derivations``.
"""

RESULTS = (
    "isotropic_net",
    "proposition_1",
    "proposition_2",
    "proposition_3",
    "proposition_4",
    "proposition_5",
    "proposition_6",
    "lemma_1",
    "lemma_2",
    "lemma_3",
    "lemma_4",
    "lemma_5",
    "gradient_flow",
    "coordinate_weights",
    "event_times",
    "taylor_system",
    "omega_1",
    "omega_2",
    "omega_3",
    "closed_form",
    "taylor_expands_closed_form",
    "isotropic_flow",
    "end_time",
    "limit_clock",
    "steepest_step",
)
