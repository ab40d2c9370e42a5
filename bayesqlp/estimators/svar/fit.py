"""A `QuantileSVAR`'s estimate."""

import numpy as np

from bayesqlp.estimators.common.draft import normal_bands
from bayesqlp.estimators.svar.draft import add_mean_response, reported_paths, start_draft
from bayesqlp.estimators.svar.problem import SVARProblem
from bayesqlp.estimators.svar.responses import coefficient_errors, estimated_kinds, kind_roots
from bayesqlp.estimators.svar.results import QuantileSVAREstimate
from bayesqlp.estimators.svar.solve import SVARSolution
from bayesqlp.results.frames import RESPONSE_DIMS


def fit(problem: SVARProblem, solution: SVARSolution) -> QuantileSVAREstimate:
    paths = {kind: reported_paths(problem, own) for kind, own in estimated_kinds(problem, solution).items()}
    roots = {kind: reported_paths(problem, own) for kind, own in kind_roots(problem, solution).items()}
    draft = start_draft(problem, solution.estimate, coefficient_errors(problem, solution))
    for kind in paths:
        response = draft.units.responses(paths[kind])
        root = draft.units.responses(roots[kind], deviations=True)
        draft.arrays[f"irf_{kind}"] = RESPONSE_DIMS, response
        draft.arrays[f"root_{kind}"] = ("component", *RESPONSE_DIMS), root
        if kind == "mean":
            add_mean_response(draft, response, np.linalg.norm(root, axis=0))
    proposition = 1 if problem.options.density is None else 2
    method = f"factored closed form, Proposition {proposition} with corrected densities, and the mean SVAR's error"
    reported = problem.options.kind
    # One root of all parameters moves every response.
    bands = normal_bands(roots[reported], method, joint=True, formula="factored")
    return QuantileSVAREstimate(*draft.estimate(paths[reported], bands))
