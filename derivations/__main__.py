"""``python -m derivations``."""

from egflow.derivations.__main__ import main

main(prog_name="python -m derivations")
