"""The statements that `verify` tries, a module for each part of the paper."""

from egflow.theory._statements import coordinate, elastic, estimates, lemmas, magnus, rate, steps
from egflow.theory._statements.statement import Statement

# The code behind each statement of `egflow._results`, in the order in which `verify` runs them.
CHECKS = {
    statement.name: statement
    for module in (estimates, steps, coordinate, elastic, magnus, lemmas, rate)
    for statement in vars(module).values()
    if isinstance(statement, Statement)
}
