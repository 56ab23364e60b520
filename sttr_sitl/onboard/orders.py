"""Decides what an operator's order, a signal or the loss of the operator does to the vehicle."""

from dataclasses import dataclass

import numpy as np

from sttr_sitl.autonomy.messages import Vector
from sttr_sitl.autonomy.pursuit.mission import MissionState
from sttr_sitl.autonomy.pursuit.orders import Order, OrderKind
from sttr_sitl.core.stamped import Array
from sttr_sitl.drivers.vehicle.telemetry import VehicleState
from sttr_sitl.onboard.authority import Authority, Control
from sttr_sitl.onboard.operator_link import OperatorLink
from sttr_sitl.onboard.operator_messages import Command, OrderAnswer
from sttr_sitl.onboard.settings import CompanionSettings, LostOperatorAction, is_valid_cue


@dataclass
class Orders:
    """The orders that act even while the autopilot is silent. A signal handler may set them at any moment."""

    land: bool = False
    end_pursuit: bool = False


@dataclass(frozen=True)
class Receipt:
    """The record of one order and of what came of it."""

    command: Command
    answer: OrderAnswer
    cue: Array | None = None
    """With `Command.CUE`, the place that was named, (3,) in m."""
    automatic: bool = False
    """Whether the program gave itself this order, because it had lost the operator."""
    passed_on: Order | None = None
    """What the observer was told, which a replay tells it again."""


class OrderDesk:
    """Carries out the operator's orders, or refuses them. None takes the vehicle from its pilot."""

    def __init__(
        self, settings: CompanionSettings, link: OperatorLink, authority: Authority, orders: Orders
    ) -> None:
        assert settings.operator is not None
        self.link = link
        self._operator = settings.operator
        self._safety = settings.safety
        self._authority = authority
        self._orders = orders
        self._going_home = False
        self._acted_on_loss = False

    def update(
        self, vehicle: VehicleState, mission: MissionState | None, camera_works: bool
    ) -> list[Receipt]:
        """Deal with new orders, or with the operator's silence. `mission` is the observer's last state."""
        receipts = []
        for slip in self.link.new_orders():
            cue = slip.cue if slip.command == Command.CUE else None
            answer = self._judge(slip.command, cue, vehicle, mission, camera_works)
            self.link.answer(slip, answer)
            receipts.append(self._carry_out(slip.command, answer, cue))
        if (command := self._order_on_loss(mission)) is not None:
            answer = self._judge(command, None, vehicle, mission, camera_works)
            receipts.append(self._carry_out(command, answer, None, automatic=True))
        return receipts

    def _order_on_loss(self, mission: MissionState | None) -> Command | None:
        """Return what the config orders, once for each time that the operator is lost in flight."""
        action = self._operator.when_lost
        if self.link.silent_s <= self._operator.lost_after_s:
            self._acted_on_loss = False
            return None
        if self._acted_on_loss or self._authority.control != Control.FLYING:
            return None
        self._acted_on_loss = True
        if action == LostOperatorAction.CONTINUE:
            return None
        if action == LostOperatorAction.HOLD and self._is_going_home(mission):
            return None  # Nobody would be there to let it go on.
        return Command(action.value)

    def _is_going_home(self, mission: MissionState | None) -> bool:
        return self._going_home or self._orders.end_pursuit or mission == MissionState.RETURN

    def _judge(
        self,
        command: Command,
        cue: Vector | None,
        vehicle: VehicleState,
        mission: MissionState | None,
        camera_works: bool,
    ) -> OrderAnswer:
        control = self._authority.control
        if self._orders.land or self._authority.landing:
            return OrderAnswer.DONE if command == Command.LAND else OrderAnswer.LANDING
        if control == Control.RELEASED:
            return OrderAnswer.PILOT_HAS_IT
        if command == Command.START:
            return self._judge_start(vehicle, is_fit=camera_works and mission != MissionState.LAND)
        if control == Control.WAITING and command in (Command.RETURN, Command.LAND) and not vehicle.on_ground:
            return OrderAnswer.PILOT_HAS_IT
        if mission == MissionState.LAND and command != Command.LAND:
            return OrderAnswer.LANDING
        if cue is not None and not is_valid_cue(cue, self._safety):
            return OrderAnswer.OUTSIDE_FENCE
        if cue is not None and self._is_going_home(mission):
            return OrderAnswer.GOING_HOME
        return OrderAnswer.DONE

    def _judge_start(self, vehicle: VehicleState, is_fit: bool) -> OrderAnswer:
        if self._authority.control == Control.FLYING or self._authority.will_arm:
            return OrderAnswer.ALREADY_FLYING
        if not self._operator.may_start:
            return OrderAnswer.MAY_NOT_START
        if not (vehicle.linked and vehicle.has_position and vehicle.steady and is_fit):
            return OrderAnswer.NOT_READY
        return OrderAnswer.PILOT_HAS_IT if vehicle.armed or not vehicle.on_ground else OrderAnswer.DONE

    def _carry_out(
        self, command: Command, answer: OrderAnswer, cue: Vector | None, automatic: bool = False
    ) -> Receipt:
        place = None if cue is None else np.array(cue)
        passed_on = self._act(command, place) if answer == OrderAnswer.DONE else None
        return Receipt(command, answer, cue=place, automatic=automatic, passed_on=passed_on)

    def _act(self, command: Command, cue: Array | None) -> Order | None:
        """Do what an accepted order asks of the program, and return what it asks of the observer."""
        if command == Command.START:
            self._authority.begin_take_off()
            return Order(OrderKind.RESUME)  # A hold from before the start would keep it on the ground.
        if self._authority.control == Control.WAITING and command not in (Command.RESUME, Command.CUE):
            self._authority.cancel_take_off()
            return Order(OrderKind.HOLD) if command == Command.HOLD else None
        self._orders.land |= command == Command.LAND
        self._going_home |= command == Command.RETURN
        return Order(OrderKind(command.value), cue)
