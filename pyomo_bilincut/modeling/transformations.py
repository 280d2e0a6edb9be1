"""The three transformations and their options.

Pyomo's command imports this module at every start, so the work is imported only when it is done.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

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

_SHARED_OPTIONS: _Options = {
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


class Bilincut(Transformation):
    """A subclass registers itself under its `name`, with the shared options and its own."""

    CONFIG: ConfigDict
    _OPTIONS: _Options
    # Which cuts to find and in which form to write them, where no option says so.
    _RECIPE: ClassVar[dict[str, Any]] = {}

    def __init_subclass__(cls, name: str = "", options: _Options | None = None) -> None:
        if name:  # A user's subclass has none.
            cls.CONFIG, cls._OPTIONS = ConfigDict(name), _SHARED_OPTIONS | (options or {})
            for option, (default, _, description) in cls._OPTIONS.items():
                cls.CONFIG.declare(option, ConfigValue(default, description=description))
            TransformationFactory.register(name, doc=cls.__doc__)(cls)
            document_kwargs_from_configdict("CONFIG")(cls)

    def apply_to(self, model: Any, **options: Any) -> Report | None:
        """Transform `model` in place and return the report. With `reverse=`, undo that."""
        config = self._read(model, options)
        return self._run(model, config, Budget(config.work_limit, config.time_limit))

    def create_using(self, model: Any, **options: Any) -> Any:
        """Transform a clone of `model`. `pyomo_bilincut.report(clone)` gives the report."""
        config = self._read(model, options)
        budget = Budget(config.work_limit, config.time_limit)
        from pyomo_bilincut.modeling.intake.components import clone_with_targets

        clone, config.targets = clone_with_targets(model, config.targets)
        self._run(clone, config, budget)
        return clone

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

        given = {option: config[option] for option in ("cuts", "form") if option in config}
        return application.apply(model, config, budget, **given, **self._RECIPE)


_COVER: _Options = {
    "form": ("conic", one_of("conic", "linear"), "Exact rotated cones, or their tangent planes."),
}
_RELAX: _Options = {
    "cuts": ("hull", CUTS, "The cuts to add. None is McCormick alone."),
    "relax_integers": (True, FLAG, "Make integer variables continuous."),
}


class CoverCuts(Bilincut, name="bilincut.cover", options=_COVER):
    """Add lifted bilinear cover cuts on a new block."""

    _RECIPE: ClassVar = {"cuts": "cover"}


class HullCuts(Bilincut, name="bilincut.hull"):
    """Add cover cuts and cuts from each row's convex hull, with no new variable."""

    _RECIPE: ClassVar = {"cuts": "hull", "form": "linear"}


class ConvexRelaxation(Bilincut, name="bilincut.relax", options=_RELAX):
    """Make the model convex, so that a conic solver's optimum is a bound on its own."""

    _RECIPE: ClassVar = {"form": "convex"}
