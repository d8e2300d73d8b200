"""The family of models that suits a target, and what each asks of it."""

from egflow.losses import Family
from egflow.tables._survey import Profile
from egflow.tables._wording import listed

_MAX_CLASSES = 100


def family_for(target: Profile) -> str:
    """Least squares for numbers, a classifier for a few words."""
    target.follow_type()
    repeated = len(target.words) <= min(_MAX_CLASSES, target.filled / 2)
    if target.first_number or not repeated:
        return "gaussian"
    return "multinomial" if len(target.words) > 2 else "logistic"


def check_target(target: Profile, family: Family) -> None:
    if family.classifies:
        _check_classes(target, family)
        return
    if target.first_word and not target.first_number:
        raise target.source.error(
            f"the target {target.name!r} holds text, such as {target.describe(target.first_word)}, "
            "not plain numbers. For classes, use `egflow fit --family logistic` or `multinomial`."
        )
    target.require_numbers()
    if family.target == "counts" and target.numbers.least < 0:
        raise target.source.error(
            f"the {family.name} family is for counts, "
            f"but {target.name!r} has {target.describe_least()}."
        )
    if family.target == "counts" and target.numbers.most == 0:
        raise target.source.error(f"every count in {target.name!r} is 0; there is nothing to fit.")


def _check_classes(target: Profile, family: Family) -> None:
    count, classes = len(target.words), listed(target.words)
    if count == 1:
        raise target.source.error(f"the target {target.name!r} has only the one class {classes}.")
    if count > _MAX_CLASSES:
        raise target.source.error(
            f"the target {target.name!r} has over {_MAX_CLASSES} different values, too many for "
            "classes. Merge some, or use --family gaussian if they are measurements."
        )
    if family.target == "two classes" and count > 2:
        raise target.source.error(
            f"the {family.name} family takes two classes, but {target.name!r} has {count}: "
            f"{classes}. Correct them, or use --family multinomial."
        )
