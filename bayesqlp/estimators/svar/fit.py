"""A `QuantileSVAR`'s estimate."""

from bayesqlp._types import Array
from bayesqlp.estimators.common.draft import Bands, normal_bands
from bayesqlp.estimators.svar.bootstrap import bootstrapped_kinds
from bayesqlp.estimators.svar.draft import add_mean_response, reported_paths, start_draft
from bayesqlp.estimators.svar.problem import SVARProblem
from bayesqlp.estimators.svar.responses import Kinds, coefficient_errors, estimated_kinds, kind_roots
from bayesqlp.estimators.svar.results import QuantileSVAREstimate
from bayesqlp.estimators.svar.solve import SVARSolution
from bayesqlp.inference.bands import Uncertainty
from bayesqlp.inference.bootstrap import Bootstrap
from bayesqlp.results.frames import RESPONSE_DIMS


def _by_response(problem: SVARProblem, kinds: Kinds) -> dict[str, list[Array]]:
    return {kind: reported_paths(problem, paths) for kind, paths in kinds.items()}


def _closed_form(problem: SVARProblem, solution: SVARSolution) -> dict[str, Bands]:
    proposition = 1 if problem.options.density is None else 2
    method = f"factored closed form, Proposition {proposition} with corrected densities, and the mean SVAR's error"
    roots = _by_response(problem, kind_roots(problem, solution))
    # One root of all parameters moves every response.
    return {kind: normal_bands(own, method, joint=True, formula="factored") for kind, own in roots.items()}


def _bootstrapped(problem: SVARProblem, solution: SVARSolution, bootstrap: Bootstrap) -> dict[str, Bands]:
    kinds, length = bootstrapped_kinds(problem, solution, bootstrap)
    method = f"{bootstrap.sentence([length])}; the coefficients' standard errors are closed form"
    draws = _by_response(problem, kinds)
    return {
        kind: Bands(own, False, bootstrap.name, method, bootstrap.recorded(), joint=True) for kind, own in draws.items()
    }


def fit(problem: SVARProblem, solution: SVARSolution, bootstrap: Bootstrap | None) -> QuantileSVAREstimate:
    paths = _by_response(problem, estimated_kinds(problem, solution))
    bands = _closed_form(problem, solution) if bootstrap is None else _bootstrapped(problem, solution, bootstrap)
    draft = start_draft(problem, solution.estimate, coefficient_errors(problem, solution))
    for kind, own in bands.items():
        response = draft.units.responses(paths[kind])
        spread = draft.units.responses(own.spreads, deviations=own.normal)
        draft.arrays[f"irf_{kind}"] = RESPONSE_DIMS, response
        draft.arrays[f"{'root' if own.normal else 'bootstrap'}_{kind}"] = ("component", *RESPONSE_DIMS), spread
        if kind == "mean":
            add_mean_response(draft, response, Uncertainty(response, spread, own.normal).deviation)
    reported = problem.options.kind
    return QuantileSVAREstimate(*draft.estimate(paths[reported], bands[reported]))
