"""Sources of frames, and the clocks that stamp them."""

import random
import time
from contextlib import closing

import numpy as np
import pytest

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.images import encode_jpeg
from sttr_sitl.drivers.camera.feed import Feed
from sttr_sitl.drivers.camera.ffmpeg import ffmpeg_source
from sttr_sitl.drivers.clock import AutopilotClock, ClockOffset, StampGate
from sttr_sitl.runner.live.relay import CameraStream
from tests.onboard.kit import SetClock, settings_of, until, write_clip


class HostClock:
    def now(self):
        return self.at(time.monotonic())

    def at(self, host_t):
        return host_t + 500


def feed_of(config, clock):
    return closing(Feed(ffmpeg_source(config.video, config.camera), config.video, config.camera, clock))


def test_the_offset_is_found_through_random_delays_and_after_a_reset():
    offset, rng = ClockOffset(), random.Random(0)
    for true_s in (300.0, -40.0):
        times = np.arange(0, 3, 0.02) + (true_s < 0) * 3
        found = [offset.add(t + true_s, t + rng.expovariate(1 / 0.015)) for t in times]
        assert np.abs(np.array(found[40:]) - true_s).max() < 0.002


def test_the_autopilots_clock_follows_a_slow_simulator():
    clock, start = AutopilotClock(), time.monotonic() - 10
    for host_s in np.arange(0, 10, 0.01):
        clock.note(70 + 0.4 * host_s, start + host_s)
    assert clock.rate == pytest.approx(0.4) and clock.now() == pytest.approx(74, abs=0.011)


@pytest.mark.parametrize(
    ("stamps", "admitted"),
    [
        ([9e9, 1.0, 1.1, 1.2, 1.3], [1.2, 1.3]),
        ([1.0, 1.1, 1.2, 3.0, 1.3, 1.3, 1.25, 1.4], [1.2, 1.3, 1.4]),
        ([1.0, 1.1, 1.2, 900.0, 900.1, 900.2, 900.3, 1.3], [1.2, 1.3]),
        ([1.0, 1.1, 1.2, 4.0, 4.1, 4.2, 4.3], [1.2, 4.2, 4.3]),
        ([50.0, 50.1, 50.2, 0.0, 50.3], [50.2, 50.3]),
        ([50.0, 50.1, 50.2, 0.0, 0.1, 0.2, 50.3], [50.2]),
    ],
    ids=["false first", "false and repeated", "false run", "gap", "false zero", "restart"],
)
def test_only_stamps_that_follow_on_pass(stamps, admitted):
    gate = StampGate()
    assert [stamp for n, stamp in enumerate(stamps) if gate.admit(stamp, n / 10)] == admitted


def test_a_slow_reader_gets_a_files_newest_frame_at_its_own_time(tmp_path):
    write_clip(tmp_path / "clip.mp4", 100, rate_hz=20)
    with feed_of(settings_of(tmp_path), HostClock()) as feed:
        first = until(lambda: feed.take(1)).frame
        until(lambda: feed.arrivals > 15)
        later = feed.take(1).frame
    frames_apart = (later.image.mean() - first.image.mean()) / 2
    assert frames_apart > 5 and later.t - first.t == pytest.approx(frames_apart / 20, abs=0.1)


def test_a_streams_jpeg_and_stamp_come_through_and_a_damaged_frame_costs_only_itself(tmp_path):
    picture = encode_jpeg(np.random.default_rng(0).integers(0, 255, (128, 160, 3), np.uint8), 90)
    with closing(CameraStream(settings_of(tmp_path).camera.model())) as stream:
        config = settings_of(tmp_path, video={"url": stream.url, "clock": "autopilot"})
        with feed_of(config, SetClock(7.0)) as feed:

            def shown(stamp, data):
                stream.offer(stamp, data)
                return feed.take(0.2)

            until(lambda: shown(6.5, picture))
            before = feed.arrivals
            stream.offer(6.6, b"not a picture")
            until(lambda: feed.arrivals > before)
            assert (stale := feed.take(0)) is None or stale.frame.t == 6.5
            assert shown(1e9, picture) is None
            frame = until(lambda: shown(6.75, picture)).frame
            stream.close()
    assert (frame.t, frame.jpeg) == (6.75, picture)


def test_a_wrong_size_and_a_missing_source_are_named(tmp_path):
    with pytest.raises(InputError, match=r"clip\.mp4: not a video that can be read: No such file"):
        feed_of(settings_of(tmp_path), HostClock())
    with pytest.raises(InputError, match="video9: not a video that can be read"):
        feed_of(settings_of(tmp_path, video={"device": "video9"}), HostClock())
    write_clip(tmp_path / "clip.mp4", 3)
    wrong = pytest.raises(InputError, match=r"160 × 128, but camera\.width and camera\.height say 640 × 480")
    with feed_of(settings_of(tmp_path, camera=None), HostClock()) as feed, wrong:
        feed.take(30)
