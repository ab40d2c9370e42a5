"""The options of ``sample()``, which are the same for every estimator."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace

from bayesqlp._parallel import Workers
from bayesqlp._types import Json
from bayesqlp._words import counted
from bayesqlp.bayes.adaptation import USUAL_SWEEPS
from bayesqlp.bayes.priors import in_kernel
from bayesqlp.errors import SpecificationError, warn

SAMPLERS = {"lte": "LTE", "nuts": "NUTS", "lte-literal": "literal LTE", "lte-pymc": "LTE under PyMC"}
USER_SAMPLER = "from_pymc"  # what is recorded for draws that users made themselves
CALIBRATIONS = ("sandwich", "none")


@dataclass(frozen=True)
class Settings:
    draws: int
    chains: int
    tune: int
    thin: int | None
    sampler: str
    calibration: str
    seed: int
    keep_coefficients: bool
    check: bool
    workers: Workers
    predictive: bool = False

    @property
    def whitened(self) -> bool:
        """Whether chains move in whitened coordinates, as all but those of the literal algorithm do."""
        return self.sampler != "lte-literal"

    @property
    def compiled(self) -> bool:
        return self.sampler in ("lte", "lte-literal")

    @property
    def self_tuning(self) -> bool:
        """Whether check-loss chains choose their own moves and sweeps. With ``thin`` they are plain random walks."""
        return self.sampler == "lte" and self.thin is None

    @property
    def fixed_sweeps(self) -> int | None:
        """Per draw of a check-loss chain, unless it chooses them."""
        return None if self.self_tuning else self.sweeps()

    @property
    def calibrated(self) -> bool:
        return self.calibration != "none"

    @property
    def band(self) -> str:
        """How credible bands are made, for legends."""
        return "calibrated" if self.calibrated else "uncalibrated"

    @property
    def sampler_name(self) -> str:
        return SAMPLERS[self.sampler]

    def sweeps(self, compiled: int = USUAL_SWEEPS) -> int:
        """Sweeps per draw. Those of the kernel are cheap, and buy draws that are nearly independent."""
        if self.thin is not None:
            return self.thin
        if self.compiled:
            return compiled
        return 1 if self.sampler == "nuts" else 3

    def able_for(self, priors: Mapping[str, object]) -> "Settings":
        """These settings, moved to the step method if the kernel cannot express a prior."""
        if not self.compiled or all(in_kernel(prior) for key, prior in priors.items() if key != "penalty"):
            return self
        if self.sampler == "lte-literal":
            raise SpecificationError("sampler='lte-literal' takes only the priors that the compiled kernel knows.")
        warn(
            "The compiled kernel knows only the distributions that bq.Prior lists, so this model goes through bq.LTE "
            "under PyMC, which can take many minutes. Pass sampler='lte-pymc' or 'nuts' to silence this."
        )
        return replace(self, sampler="lte-pymc")

    def for_rounds(self, sweeps: int = 3) -> "Settings":
        """These settings for the non-crossing kernel, one of whose sweeps moves each coordinate several times."""
        return replace(self, thin=self.sweeps(compiled=sweeps))

    def recorded(self) -> dict[str, Json]:
        """Those that decide the draws."""
        if self.sampler == USER_SAMPLER:
            return {name: getattr(self, name) for name in ("draws", "chains", "sampler", "calibration", "check")}
        return {name: value for name, value in asdict(self).items() if name != "workers"}

    def sentence(self) -> str:
        chains = counted(self.chains, "chain")
        if self.sampler == USER_SAMPLER:
            return f"Sampler: the user's own, {chains} of {self.draws} draws, with any changes to the model."
        sweeps = "" if self.sampler == "nuts" or self.self_tuning else f" ({counted(self.sweeps(), 'sweep')} each)"
        return f"Sampler: {self.sampler_name}, {chains} of {self.draws} draws{sweeps}, seed {self.seed}."

    def calibration_sentence(self) -> str:
        if self.calibrated:
            return "Credible bands are calibrated: the likelihood has the estimator's sampling covariance."
        return "Credible bands are uncalibrated, and usually far too narrow."
