"""The settings of validation, checked before a fit."""

from eqrn.app.config import Config
from eqrn.checks import number, one_of, whole_number
from eqrn.errors import EqrnError


def check_validation_settings(config: Config) -> None:
    """Refuse values that no data could make right."""
    settings = config["validation"]
    if isinstance(method := settings["scv_method"], bool) or method not in (1, 2):
        raise EqrnError(f"validation.scv_method is {method!r}; it must be 1 or 2.")
    folds = settings["scv_folds"]
    for count in folds if isinstance(folds, list) and folds else [folds]:
        whole_number("validation.scv_folds", count, minimum=2)
    one_of("validation.scv_refit", settings["scv_refit"], ("tail", "all"))
    for key in ("static", "sensitivity", "conformal"):
        if not isinstance(settings[key], bool):
            raise EqrnError(f"validation.{key} is {settings[key]!r}; it must be true or false.")
    if settings["bootstrap"] != 0:
        whole_number("validation.bootstrap", settings["bootstrap"], minimum=4)
    number("validation.confidence", settings["confidence"], 0.5, 0.999)
    if settings["conformal"] and config["refit"]:
        raise EqrnError(
            "validation.conformal and refit are both true, but the bound needs rows that the saved model has "
            "not seen. Set one of them to false."
        )
