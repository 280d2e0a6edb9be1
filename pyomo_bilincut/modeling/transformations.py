"""The three transformations and their options.

Pyomo's command imports this module at every start, so the work is imported only when it is done.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pyomo.common.config import ConfigDict, ConfigValue, document_kwargs_from_configdict
from pyomo.core.base.transformation import Transformation, TransformationFactory

from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.ctrl_c import keeping_ctrl_c
from pyomo_bilincut.errors import OptionError
from pyomo_bilincut.options import COUNT, CUTS, FLAG, SECONDS, WORK, Rule, one_of

if TYPE_CHECKING:
    from pyomo_bilincut.modeling.reporting.report import Report


def _is_report(value: Any) -> bool:
    from pyomo_bilincut.modeling.reporting.report import Report

    return isinstance(value, Report)


# Each option's default, the check of its value, and its description.
_Options = dict[str, tuple[Any, Rule | None, str]]

SHARED_OPTIONS: _Options = {
    "targets": (None, None, "The blocks and constraints that cuts may come from."),
    "blocks": (True, None, "The periods, scenarios or sites: Blocks, an index Set, True or False."),
    "max_rounds": (None, COUNT, "The most rounds of separation."),
    "time_limit": (None, SECONDS, "Seconds for the whole call."),
    "work_limit": (None, WORK, "Counted work, so that a run repeats. A unit is about a second."),
    "tighten_bounds": (True, FLAG, "Derive tighter bounds, and keep them on the new block."),
    "assume_fixed_vars_permanent": (False, FLAG, "Treat fixed variables as constants."),
    "seed": (0, COUNT, "The same seed gives the same cuts."),
    "tee": (False, FLAG, "Print a line a round."),
    "reverse": (
        None,
        Rule("the report that apply_to returned", _is_report),
        "Undo the application that returned this report.",
    ),
}
_COVER: _Options = SHARED_OPTIONS | {
    "form": ("conic", one_of("conic", "linear"), "Exact rotated cones, or their tangent planes."),
}
_RELAX: _Options = SHARED_OPTIONS | {
    "cuts": ("hull", CUTS, "The cuts to add. None is McCormick alone."),
    "relax_integers": (True, FLAG, "Make integer variables continuous."),
}


def config_of(name: str, options: _Options) -> ConfigDict:
    config = ConfigDict(name)
    for option, (default, _, description) in options.items():
        config.declare(option, ConfigValue(default, description=description))
    return config


class Bilincut(Transformation):
    CONFIG: ConfigDict
    _OPTIONS: _Options

    def apply_to(self, model: Any, **options: Any) -> Report | None:
        """Transform `model` in place and return the report. With `reverse=`, undo that."""
        return self._apply_to(model, **options)

    def create_using(self, model: Any, **options: Any) -> Any:
        """Transform a clone of `model`. `pyomo_bilincut.report(clone)` gives the report."""
        config = self._read(model, options)
        budget = Budget(config.work_limit, config.time_limit)
        from pyomo_bilincut.modeling.intake.components import clone_with_targets

        clone, config.targets = clone_with_targets(model, config.targets)
        self._run(clone, config, budget)
        return clone

    def _apply_to(self, model: Any, **options: Any) -> Report | None:
        config = self._read(model, options)
        return self._run(model, config, Budget(config.work_limit, config.time_limit))

    def _read(self, model: Any, options: dict[str, Any]) -> ConfigDict:
        from pyomo_bilincut.modeling.intake.named_blocks import named_blocks

        config = self.CONFIG()
        # The checks are not Pyomo domains, which let None through and raise errors of their own.
        for option, value in options.items():
            if option not in config:
                raise OptionError(f"There is no option '{option}'. Use: {', '.join(config)}.")
            default, rule, _ = self._OPTIONS[option]
            config[option] = (
                value if rule is None or value is default else rule.check(option, value)
            )
        config.blocks = named_blocks(config.blocks, model)
        return config

    @keeping_ctrl_c()
    def _run(self, model: Any, config: ConfigDict, budget: Budget) -> Report | None:
        from pyomo_bilincut.modeling import blocks
        from pyomo_bilincut.modeling.intake import components

        components.require_concrete(model)
        if config.reverse is not None:
            blocks.reverse(model, config.reverse)
            return None
        return self._transform(model, config, budget)

    def _transform(self, model: Any, config: ConfigDict, budget: Budget) -> Report:
        from pyomo_bilincut.modeling import application

        return application.apply(model, config, budget, **self._recipe(config))

    def _recipe(self, config: ConfigDict) -> dict[str, Any]:
        """Which cuts to find, and in which form to write them."""
        raise NotImplementedError


@TransformationFactory.register("bilincut.cover", doc="Add lifted bilinear cover cuts.")
@document_kwargs_from_configdict("CONFIG")
class CoverCuts(Bilincut):
    """Add lifted bilinear cover cuts on a new block."""

    _OPTIONS = _COVER
    CONFIG = config_of("bilincut.cover", _OPTIONS)

    def _recipe(self, config: ConfigDict) -> dict[str, Any]:
        return {"cuts": "cover", "form": config.form}


@TransformationFactory.register(
    "bilincut.hull", doc="Add cuts from the hulls of bilinear constraints."
)
@document_kwargs_from_configdict("CONFIG")
class HullCuts(Bilincut):
    """Add cover cuts and cuts from each row's convex hull, with no new variable."""

    _OPTIONS = SHARED_OPTIONS
    CONFIG = config_of("bilincut.hull", _OPTIONS)

    def _recipe(self, config: ConfigDict) -> dict[str, Any]:
        return {"cuts": "hull", "form": "linear"}


@TransformationFactory.register("bilincut.relax", doc="Relax a bilinear model to a conic one.")
@document_kwargs_from_configdict("CONFIG")
class ConvexRelaxation(Bilincut):
    """Make the model convex, so that a conic solver's optimum is a bound on its own."""

    _OPTIONS = _RELAX
    CONFIG = config_of("bilincut.relax", _OPTIONS)

    def _recipe(self, config: ConfigDict) -> dict[str, Any]:
        return {"cuts": config.cuts, "form": "convex"}
