"""``python -m egflow.derivations``: ``egflow derive``, with the steps printed only on request."""

from egflow._support.console import spell_what_cannot_be_printed
from egflow.derivations import derive


def main(prog_name: str) -> None:
    spell_what_cannot_be_printed()
    derive(prog_name=prog_name, default_map={"steps": False})


if __name__ == "__main__":
    main(prog_name="python -m egflow.derivations")
