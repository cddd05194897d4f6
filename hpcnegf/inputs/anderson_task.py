"""The task "anderson": from an input to an impurity and its biases."""

from pathlib import Path

from hpcnegf.inputs.config import Config
from hpcnegf.runs import anderson
from hpcnegf.runs.estimates import steady
from hpcnegf.steady.impurity import Impurity


def run(config: Config, directory: Path, *, walltime: float | None, force: bool) -> None:
    impurity = require_fit(config)
    anderson.run(impurity, config.leads.bias, directory, input=config.to_json(), force=force)


def check(config: Config) -> Impurity:
    """The impurity at the first bias."""
    return Impurity(**config.keywords(Impurity) | {"bias": config.leads.bias[0]})


def require_fit(config: Config, ranks_on_node: int | None = None) -> Impurity:
    impurity = check(config)
    steady.require_fit(impurity, len(config.leads.bias), ranks_on_node)
    return impurity
