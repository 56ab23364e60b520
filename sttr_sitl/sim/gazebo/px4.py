"""One PX4 instance, attached to a model that is already in the world, and its command shell."""

import errno
import os
import re
import shutil
import socket
import threading
from collections.abc import Callable
from pathlib import Path

from sttr_sitl.core.errors import InputError, SimulatorError
from sttr_sitl.core.resources import SITL
from sttr_sitl.drivers.vehicle.link import AutopilotLink
from sttr_sitl.scenario.px4 import Px4Settings, station_address
from sttr_sitl.sim.gazebo.install import Px4
from sttr_sitl.sim.gazebo.processes import Processes
from sttr_sitl.sim.gazebo.px4_failures import FailureInjector
from sttr_sitl.sim.gazebo.px4_parameters import (
    battery_parameters,
    default_parameters,
    read_back,
    set_parameters,
    user_parameters,
)
from sttr_sitl.sim.gazebo.sdf import WORLD
from sttr_sitl.sim.world import Layout, Pad

_INSTANCES = range(20, 240)
"""Clear of the low numbers that people start by hand, and of MAVSDK's own system id."""
_CAP_SYS_NICE = 23
"""The bit of capabilities(7) that allows real-time priority."""
_CAP_SETPCAP = 8
"""The bit that allows a process to give up another for its children."""
_CLAIM_PORT = 24000
"""Instance N uses each of these UDP ports plus N. Holding this one is how a run reserves the instance."""
_PX4_PORT = 24250
"""PX4's end of the link to the launcher."""
_CLIENT_PORT = 24500
"""The launcher's end of that link."""
_STATION_PORT = 24750
"""PX4's end of the link to a ground station."""
_PX4_COMPANION_PORT = 23500
"""PX4's end of the link to a live run's onboard program."""
_COMPANION_PORT = 23750
"""The onboard program's end of that link."""
_ANSWER_LIMIT_S = 180.0
"""Some commands wait for simulated time to pass, so this is as long as a vehicle may take to get ready."""
_NO_ANSWER = 255
"""The exit status of a command that PX4 did not answer."""


class Instance:
    """Starts PX4 for one vehicle. It boots as far as `configured` while the world stands still."""

    def __init__(self, px4: Px4, processes: Processes, layout: Layout, pad: Pad, env: dict[str, str]) -> None:
        self.name = f"px4-{pad.name}"
        self.configured = threading.Event()
        """Set once it has its parameters. From there on it needs simulated time to pass."""
        self._pad = pad
        settings = layout.px4
        self._key = "px4.parameters" if pad.observes else "px4.target_parameters"
        self._chosen = user_parameters(
            settings.parameters if pad.observes else settings.target_parameters, self._key
        )
        self._defaults = default_parameters(None if pad.model else pad.airframe)
        self._defaults |= battery_parameters(pad.endurance_s)
        if layout.motor_fails and pad.observes:
            self._defaults["CA_FAILURE_MODE"] = 1  # at its default of 0, PX4 ignores the injection
        self.failures = FailureInjector(self.run)
        self._folder = processes.scratch / pad.name
        self._folder.mkdir()
        self._number, self._claim = _claim_instance()
        for path in (_lock_file(self._number), _shell_socket(self._number)):
            processes.remove_afterwards(path)
        self.link = AutopilotLink(
            f"udpin://127.0.0.1:{_CLIENT_PORT + self._number}",
            origin=layout.origin,
            system_id=self._number + 1,
        )
        self.companion_ports = _PX4_COMPANION_PORT + self._number, _COMPANION_PORT + self._number
        host, port = station_address(settings.ground_station) or ("", 0)
        # PX4's start-up script looks along the PATH for its parts, and finds ours first.
        folders = SITL / "px4", px4.binary.resolve().parent, px4.binary.parent, stand_ins(self._folder)
        env = env | {
            "PATH": ":".join([*map(str, folders), env.get("PATH", "")]),
            "STTR_PX4_BIN": str(px4.binary.parent),
            "STTR_PX4_PORT": str(_PX4_PORT + self._number),
            "STTR_CLIENT_PORT": str(_CLIENT_PORT + self._number),
            "STTR_COMPANION_OWN_PORT": str(self.companion_ports[0]) if layout.live and pad.observes else "",
            "STTR_COMPANION_PORT": str(self.companion_ports[1]),
            "STTR_STATION_OWN_PORT": str(_STATION_PORT + self._number),
            "STTR_STATION_HOST": host,
            "STTR_STATION_PORT": str(port),
            "PX4_UXRCE_DDS_PORT": str(_CLAIM_PORT + self._number),  # held and unread: no ROS agent joins in
            "PX4_GZ_STANDALONE": "1",
            "PX4_GZ_WORLD": WORLD,
            "PX4_GZ_MODEL_NAME": pad.name,
            "PX4_SYS_AUTOSTART": str(settings.airframe if pad.observes else settings.target_airframe),
        }
        self._requests = StartupRequests(self._folder, self._answer)
        command: list[str | Path] = [px4.binary, "-i", str(self._number), "-d", "-w", self._folder, px4.etc]
        self.process_id = processes.start(self.name, [*without_real_time_priority(), *command], env)

    def run(self, command: str) -> tuple[int, str]:
        """Run a command in PX4's shell, and return its status and output."""
        return run_command(_shell_socket(self._number), command)

    def set_parameter(self, name: str, value: float) -> None:
        set_parameters(self.run, {name: value})

    def check_parameters(self) -> None:
        """Raise InputError unless PX4 holds every parameter that the scenario chose."""
        read_back(self.run, self._chosen, self._key)

    def collect_log(self, logs: Path) -> None:
        """Copy its ULog files to `logs`."""
        for index, ulog in enumerate(sorted(self._folder.glob("log/**/*.ulg"))):
            shutil.copyfile(ulog, logs / f"{self._pad.name}{f'-{index}' if index else ''}.ulg")

    def release(self) -> None:
        """Free its instance number for other runs."""
        self._requests.close()
        self._claim.close()

    def _answer(self, request: str) -> tuple[int, str]:
        if request != "configure":
            return self.run(request)
        set_parameters(self.run, self._defaults | self._chosen)
        self.configured.set()
        return 0, ""


def checked_settings(settings: Px4Settings, px4: Px4) -> Px4Settings:
    """The settings with any parameter files read in. Raises InputError for an airframe that `px4` lacks."""
    names = sorted(path.name for path in px4.etc.glob("init.d-posix/airframes/*_gz_*") if not path.suffix)
    for key in ("airframe", "target_airframe"):
        if not any(name.startswith(f"{getattr(settings, key)}_") for name in names):
            raise InputError(
                f"px4.{key}: this PX4 has no Gazebo airframe {getattr(settings, key)}. Choose from "
                + ", ".join(name.replace("_gz_", " (", 1) + ")" for name in names)
            )
    keys = ("parameters", "target_parameters")
    return settings.model_copy(
        update={key: user_parameters(getattr(settings, key), f"px4.{key}") for key in keys}
    )


def version_in(log: str) -> str:
    """PX4's version and commit, from what `ver all` printed."""
    found = dict(re.findall(r"PX4 (version|git-hash): (?:Release )?(.+)", log))
    return f"{found.get('version', 'unknown').split()[0]} {found.get('git-hash', '')[:10]}".strip()


def without_real_time_priority() -> list[str]:
    """Return what goes before a command so that it cannot take real-time priority. Most users need none.

    PX4 takes that priority where it may, as under root. Until the world's first step its timer thread then
    polls so hard that a few PX4s leave Gazebo no core to take that step on.
    """
    held = re.search(r"^CapEff:\s*(\w+)", Path("/proc/self/status").read_text(errors="replace"), re.MULTILINE)
    needed = 1 << _CAP_SYS_NICE | 1 << _CAP_SETPCAP
    if held is None or int(held[1], 16) & needed != needed or (setpriv := shutil.which("setpriv")) is None:
        return []
    return [setpriv, "--bounding-set=-sys_nice", "--inh-caps=-sys_nice"]


def stand_ins(work_folder: Path) -> Path:
    """Make a folder of commands for optional modules that PX4's start-up script cannot do without.

    The script calls `replay` even in a build that lacks it. Where it exists, PX4's own alias comes first.
    """
    replay = work_folder / "stand-ins" / "replay"
    replay.parent.mkdir()
    replay.write_text('#!/bin/sh\n[ "$1" = trystart ]\n')  # as the module answers when no log is replayed
    replay.chmod(0o755)
    return replay.parent


def _lock_file(number: int) -> Path:
    """An instance's lock file. PX4 puts it in /tmp whatever its working folder."""
    return Path(f"/tmp/px4_lock-{number}")


def _shell_socket(number: int) -> Path:
    return Path(f"/tmp/px4-sock-{number}")


def _bound(port: int) -> socket.socket:
    held = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        held.bind(("127.0.0.1", port))
    except OSError:
        held.close()
        raise
    return held


def _claim_instance() -> tuple[int, socket.socket]:
    """Reserve the lowest free instance number, for as long as the returned socket is open.

    Ports settle it within one network namespace, and PX4's lock file between those that share /tmp.
    """
    for number in _INSTANCES:
        try:
            claim = _bound(_CLAIM_PORT + number)
            try:
                for port in (_PX4_PORT, _CLIENT_PORT, _STATION_PORT, _PX4_COMPANION_PORT, _COMPANION_PORT):
                    _bound(port + number).close()
                _lock_file(number).touch(exist_ok=False)
            except OSError:
                claim.close()
                raise
        except OSError as error:
            if error.errno not in (errno.EADDRINUSE, errno.EEXIST):
                raise SimulatorError(f"cannot reserve a PX4 instance on 127.0.0.1: {error}") from error
        else:
            return number, claim
    raise SimulatorError("every PX4 instance is taken. If no run is going, remove /tmp/px4_lock-*")


def run_command(socket_path: Path, command: str) -> tuple[int, str]:
    """Run one command in PX4, and return its exit status and what it printed.

    A request ends with a byte that says whether it came from a terminal. An answer ends with a zero byte
    and the status. If PX4 has gone, the status is 255.
    """
    try:
        with socket.socket(socket.AF_UNIX) as shell:
            shell.settimeout(_ANSWER_LIMIT_S)
            shell.connect(str(socket_path))
            shell.sendall(command.encode() + b"\0")
            answer = b"".join(iter(lambda: shell.recv(4096), b""))
    except OSError as error:
        return _NO_ANSWER, str(error)
    if answer[-2:-1] != b"\0":
        return _NO_ANSWER, answer.decode(errors="replace")
    return answer[-1], answer[:-2].decode(errors="replace")


class StartupRequests:
    """Answers `sttr_ask` in PX4's start-up scripts, through two named pipes in PX4's working folder."""

    def __init__(self, folder: Path, answer: Callable[[str], tuple[int, str]]) -> None:
        for name in ("request", "answer"):
            os.mkfifo(folder / name)
        # Opened both ways, so that neither side blocks in opening, nor sees an end between two requests.
        self._requests = os.open(folder / "request", os.O_RDWR)
        self._answers = os.open(folder / "answer", os.O_RDWR)
        self._wake = os.dup(self._requests)
        threading.Thread(target=self._serve, args=(answer,), daemon=True).start()

    def close(self) -> None:
        os.write(self._wake, b"\n")
        os.close(self._wake)

    def _serve(self, answer: Callable[[str], tuple[int, str]]) -> None:
        with os.fdopen(self._requests, "rb") as requests, os.fdopen(self._answers, "wb") as answers:
            while request := requests.readline().strip():
                status, text = answer(request.decode(errors="replace"))
                answers.write(
                    "".join([*(f" {line}\n" for line in text.splitlines()), f"={status}\n"]).encode()
                )
                answers.flush()
