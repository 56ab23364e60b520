import pytest

from sttr_sitl.formats.logs import MeasurementWriter, TruthWriter


@pytest.fixture
def saved(tmp_path):
    """Writes a simulated run as a log and its truth."""

    def save(draws):
        log, paths = draws.log(), (tmp_path / "log.csv", tmp_path / "truth.csv")
        with MeasurementWriter(paths[0]) as rows, TruthWriter(paths[1]) as truth:
            for row in log.measurements + log.misses:
                rows.write(row)
            for t, state in zip(draws.times, draws.truth[0], strict=True):
                truth.write(t, state[:3], state[3:])
        return paths

    return save
