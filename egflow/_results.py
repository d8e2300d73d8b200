"""The registry of the paper's results and egflow's own, and of how each is checked.

``egflow derive`` proves a result with SymPy, and ``egflow verify`` tries its statements on
numbers. Both commands accept either name of a result, with hyphens or with underscores.
"""

from typing import NamedTuple


class Result(NamedTuple):
    """One result, by the names of its checks."""

    derivation: str | None  # a module of `egflow.derivations`
    statements: tuple[str, ...] = ()  # of `egflow.theory._statements`


# In the order in which they are derived.
REGISTRY = (
    Result("isotropic_net", ("elastic-net",)),
    Result("proposition_1", ("proposition-1-order", "proposition-1-descent")),
    Result("proposition_2", ("proposition-2",)),
    Result("proposition_3", ("proposition-3",)),
    Result("proposition_4", ("proposition-4",)),
    Result("proposition_5", ("proposition-5",)),
    Result("proposition_6", ("proposition-6",)),
    Result("tied_maxima", ("definition-1",)),
    Result("momentum_update", ("momentum-update",)),
    Result(None, ("momentum-clock",)),
    Result("best_selection", ("best-selection",)),
    Result("lemma_1", ("lemma-1",)),
    Result("lemma_2", ("lemma-2",)),
    Result("lemma_3", ("lemma-3",)),
    Result("lemma_4", ("lemma-4",)),
    Result("lemma_5", ("lemma-5",)),
    Result("gradient_flow", ("gradient-flow",)),
    Result("coordinate_weights", ("matrix-b",)),
    Result("event_times", ("event-times", "last-segment")),
    Result("removal_coordinate", ("removal-coordinate",)),
    Result("norm_clock", ("norm-clock",)),
    Result("end_point", ("end-point",)),
    Result("taylor_system"),
    Result("vector_c", ("vector-c",)),
    Result("removal_elastic", ("removal-elastic",)),
    Result("singular_system", ("matrix-a",)),
    Result("repelling_threshold", ("stability",)),
    Result("taylor_radius", ("taylor-series",)),
    Result(None, ("singular-cov",)),
    Result("omega_1", ("magnus-generator", "omega-series")),
    Result("omega_2", ("omega-2-integral", "omega-series")),
    Result("omega_3", ("magnus-third-order",)),
    Result(None, ("magnus-convergence",)),
    Result("closed_form"),
    Result("taylor_expands_closed_form"),
    Result("isotropic_flow"),
    Result("end_time", ("end-time",)),
    Result("uniqueness"),
    Result("descent_rate", ("descent-rate",)),
    Result("limit_clock", ("limit-clock",)),
    Result("steepest_step"),
    Result("jacobian_segment"),
    Result("jacobian_knot"),
)
DERIVATION_NAMES = tuple(result.derivation for result in REGISTRY if result.derivation)
STATEMENT_NAMES = tuple(dict.fromkeys(name for result in REGISTRY for name in result.statements))


def find_derivations(name: str) -> list[str]:
    """The derivation of this name, or else those of the statement of this name."""
    if (module := name.replace("-", "_")) in DERIVATION_NAMES:
        return [module]
    statement = name.replace("_", "-")
    return [r.derivation for r in REGISTRY if r.derivation and statement in r.statements]


def find_statements(name: str) -> list[str]:
    """The statements whose names begin with these words, or else those of this derivation."""
    prefix = f"{name}-".replace("_", "-")
    if found := [statement for statement in STATEMENT_NAMES if f"{statement}-".startswith(prefix)]:
        return found
    module = name.replace("-", "_")
    return [statement for r in REGISTRY if r.derivation == module for statement in r.statements]
