"""What can be found wrong with a study before any long work starts."""

import numpy as np

from georel.analyses.calibration import Designs
from georel.analyses.labels import check_problem
from georel.errors import GeorelError, InputError, ModelError
from georel.margins import Margins
from georel.preparation import check_step
from georel.problem import Problem
from georel.study import rule
from georel.study.load import Study


def try_model(problem: Problem) -> None:
    """Call the model on a few samples, together and apart. Its samples must not affect each other."""
    margins = Margins.of(problem)
    if not margins.space.dimension or not margins.vectorized or problem._model.prepare:
        return
    u = margins.space.draw((0, "trial"), 3)
    together = margins(u)
    apart = np.concatenate([margins(u[:, [index]]) for index in range(3)], axis=2)
    scale = np.abs(together[np.isfinite(together)]).max(initial=0.0)
    if not np.allclose(together, apart, rtol=0, atol=0.01 * scale) and np.array_equal(together, margins(u)):
        raise ModelError(
            "The model gives a sample another margin when it is called with others. Look for a sum, mean, "
            "min or max over the samples, and use np.minimum or np.maximum."
        )


def check_analyses(study: Study) -> None:
    """Refuse options that do not fit the study's inputs."""
    problem = next(case.problem for case in study.cases if isinstance(case.problem, Problem))
    for name, analysis in study.analyses.items():
        try:
            check_problem(problem, random=analysis.kind != "evaluate")
            if analysis.kind != "evaluate":
                check_step(problem)
            if analysis.kind == "calibrate":
                options = analysis.options
                for end in options["between"]:
                    Designs(problem, options["solve_for"], options.get("limit_state"), 1.0).at(end)
                if analysis.rule:
                    rule.position(analysis.rule, problem, options["solve_for"])
        except InputError as error:
            raise study.located(InputError(f"analyses.{name}: {error}")) from None
        except GeorelError:
            continue  # a fault of the model, which the run reports case by case
