"""The `estimator` section of a scenario."""

from typing import Annotated

from pydantic import Field

from sttr_sitl.config.section import GivenOptions, Section

EstimatorName = Annotated[str, Field(max_length=4096)]
"""A shipped estimator's name, or a plug-in's, which may hold a whole path."""


class EstimatorSettings(Section):
    """The estimator that every observer runs."""

    name: EstimatorName = "stt-r"
    """`stt-r`, `stt`, `ckf`, `cikf`, `cmkf`, `range-aware`, or a plug-in."""
    bearing_sigma_deg: float = Field(default=5.7, ge=1e-3, le=90)
    """The bearing noise that the estimator assumes."""
    rate_sigma_deg_s: float = Field(default=4.6, ge=1e-3, le=1000)
    """The bearing-rate noise that the estimator assumes."""
    self_weight: float | None = Field(default=None, ge=0, le=1)
    """An observer's consensus weight on itself; its neighbours share the rest. Default: an equal share."""
    forgetting: float = Field(default=6 / 8.1481, ge=0.01, le=0.999)
    """For `stt-r` and `stt`: the share of their information that is left after 0.1 s, γ2/γ1."""
    process_noise_scale: float = Field(default=1.0, ge=1e-4, le=1e4)
    """For the Kalman filters and `range-aware`: a factor on their process noise. Raise it to cut lag."""
    heading_sigma_deg: float = Field(default=1.0, ge=0, le=20)
    """For `range-aware`: how far off each observer's heading may be. It estimates that bias."""
    shadows: tuple[EstimatorName, ...] = Field(default=(), max_length=100)
    """Estimators that run on the same measurements and are compared in the results, but steer nothing."""
    options: GivenOptions = Field(default={}, validate_default=True)
    """A plug-in estimator's own settings. Plug-ins among the shadows take theirs from here too."""
