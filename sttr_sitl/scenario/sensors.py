"""The `sensors` section of a scenario: the errors that the world gives every vehicle."""

from pydantic import Field

from sttr_sitl.autonomy.self_calibration.settings import DataSheetSettings


class SensorSettings(DataSheetSettings):
    """Each vehicle draws its own errors, of these sizes. A size that is not set is the profile's."""

    clock_offset_s: float | None = Field(default=None, ge=-0.1, le=0.1)
    """The gyro's true clock minus the camera's. Default: `camera.clock_offset_s`, which is then right."""
