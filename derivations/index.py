"""``python -m derivations.index``: write README.md in this folder from the registry of results."""

from importlib import import_module
from pathlib import Path

from egflow._results import REGISTRY, Result
from egflow.theory._statements import CHECKS

README = Path(__file__).with_name("README.md")
_PREFACE = """\
# The results and their checks

The paper's results and egflow's own. `egflow derive` checks a derivation step by step with SymPy,
and `egflow verify` tries a statement on numbers. Both accept either name of a result, with hyphens
or with underscores.

    egflow derive                  # check all, and print a table
    egflow derive lemma_1          # print the statement and the steps of one
    egflow verify --only lemma_1   # try it on numbers

In a checkout, `python -m derivations` runs the derivations too. To add a result, write a module
like [`proposition_4`](../egflow/derivations/proposition_4.py), list it in the
[registry](../egflow/_results.py), and run `python -m derivations.index`, which writes this page.

| Result | Derivation | Statements, and how they stand | In the paper |
|---|---|---|---|
"""


def page() -> str:
    return _PREFACE + "".join(f"| {' | '.join(_cells(result))} |\n" for result in REGISTRY)


def _cells(result: Result) -> list[str]:
    statements = [CHECKS[name] for name in result.statements]
    if name := result.derivation:
        docstring = import_module(f"egflow.derivations.{name}").__doc__
        title = docstring.partition("\n")[0].removesuffix(".")
        link = f"[`{name}`](../egflow/derivations/{name}.py)"
    else:
        claim = statements[0].claim
        title, link = claim[0].upper() + claim[1:], ""
    kinds = [
        f"`{one.name}`: {'added' if one.origin == 'egflow' else 'aside' if one.aside else one.kind}"
        for one in statements
    ]
    locations = dict.fromkeys(statement.location for statement in statements)
    return [title.replace("|", r"\|"), link, "; ".join(kinds), "; ".join(locations)]


if __name__ == "__main__":
    README.write_text(page(), encoding="utf-8")
