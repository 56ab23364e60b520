"""Scenery and airframes as MuJoCo model specifications."""

from collections.abc import Sequence

import mujoco
import numpy as np

from sttr_sitl.core.geometry.frames import from_euler, to_quaternion
from sttr_sitl.scenario.airframe import GRAVITY, SHIPPED_MASS_KG, SHIPPED_ROTOR_OFFSET_M
from sttr_sitl.sim.scene.mesh import Part
from sttr_sitl.sim.scene.scenery import FAR_CLIP_M, NEAR_CLIP_M, Scenery
from sttr_sitl.sim.world import Pad

STEP_S = 0.01
"""The longest physics step. The fastest loop, the rate servo's 18 per second, stays well damped at it."""
_MOTOR_LAG_S = 0.02
"""Between the Gazebo model's time constants for speeding up and for slowing down."""
_RATE_GAIN_PER_S = (18.0, 18.0, 8.0)
"""Bandwidths of the roll, pitch and yaw rate servos, which stand in for PX4's rate controller."""
_YAW_TORQUE_N_M = 0.25
"""About what two of a shipped airframe's rotors give at hover thrust, with a moment constant of 0.02 m."""


def physics_model(pads: Sequence[Pad], step_s: float = STEP_S) -> mujoco.MjModel:
    """Build free bodies above a floor. Each has four controls: thrust in N, and three body rates in rad/s."""
    spec = mujoco.MjSpec()
    spec.option.timestep = step_s
    spec.option.gravity = [0, 0, -GRAVITY]
    spec.worldbody.add_geom(type=mujoco.mjtGeom.mjGEOM_PLANE, size=[0, 0, 1])
    for pad in pads:
        frame = pad.airframe
        body = spec.worldbody.add_body(
            pos=pad.position,
            quat=to_quaternion(from_euler(0, 0, pad.yaw)),
            mass=frame.mass_kg,
            ipos=[0, 0, 0],
            inertia=frame.moments_kg_m2,
            explicitinertial=True,
        )
        body.add_freejoint()
        body.add_geom(
            type=mujoco.mjtGeom.mjGEOM_BOX, size=[frame.width_m / 2, frame.width_m / 2, frame.leg_m]
        )
        body.add_site(name=pad.name)
        tilt_torque = frame.max_rotor_thrust_n * frame.rotor_offset_m
        yaw_torque = (
            _YAW_TORQUE_N_M
            * (frame.mass_kg / SHIPPED_MASS_KG)
            * (frame.rotor_offset_m / SHIPPED_ROTOR_OFFSET_M)
        )
        on_site = {"target": pad.name, "trntype": mujoco.mjtTrn.mjTRN_SITE}
        thrust = spec.add_actuator(gear=np.eye(6)[2], forcerange=[0, 4 * frame.max_rotor_thrust_n], **on_site)
        thrust.dyntype = mujoco.mjtDyn.mjDYN_FILTEREXACT
        thrust.dynprm[0] = _MOTOR_LAG_S
        for axis, torque in enumerate((tilt_torque, tilt_torque, yaw_torque)):
            servo = spec.add_actuator(gear=np.eye(6)[3 + axis], forcerange=[-torque, torque], **on_site)
            servo.set_to_velocity(kv=frame.moments_kg_m2[axis] * _RATE_GAIN_PER_S[axis])
    model = spec.compile()
    model.dof_damping.reshape(-1, 6)[:, :3] = [[pad.airframe.drag_n_s_m] for pad in pads]
    return model


def visual_model(scenery: Scenery, vehicles: Sequence[Sequence[Part]]) -> mujoco.MjModel:
    """Build a model that is only drawn. Vehicle i is mocap body i, and camera 0 can be put anywhere."""
    spec = mujoco.MjSpec()
    spec.stat.extent = 1.0
    spec.visual.map.znear = NEAR_CLIP_M
    spec.visual.map.zfar = FAR_CLIP_M
    spec.visual.quality.offsamples = 0
    spec.visual.quality.shadowsize = 0
    spec.visual.headlight.active = 0
    spec.worldbody.add_light(
        type=mujoco.mjtLightType.mjLIGHT_DIRECTIONAL,
        dir=scenery.sun_direction,
        diffuse=[scenery.sunlight] * 3,
        ambient=[scenery.ambient] * 3,
        specular=[0, 0, 0],
        castshadow=False,
    )
    spec.worldbody.add_camera()
    for part in scenery.parts:
        _add_part(spec, spec.worldbody, part)
    for parts in vehicles:
        body = spec.worldbody.add_body(mocap=True)
        for part in parts:
            _add_part(spec, body, part)
    return spec.compile()


def _add_part(spec: mujoco.MjSpec, body: mujoco.MjsBody, part: Part) -> None:
    """Attach a part to a body, as a shape that touches nothing. Parts of one name share their mesh."""
    if spec.mesh(part.name) is None:
        height, width, _ = part.texture.shape
        texture = spec.add_texture(
            name=part.name, type=mujoco.mjtTexture.mjTEXTURE_2D, width=width, height=height, nchannel=3
        )
        texture.data = part.texture.tobytes()
        material = spec.add_material(name=part.name, rgba=[1, 1, 1, part.opacity], specular=0)
        material.emission = float(part.glows)
        material.textures[mujoco.mjtTextureRole.mjTEXROLE_RGB] = part.name
        mesh = part.mesh
        faces = mesh.faces.ravel().tolist()
        spec.add_mesh(
            name=part.name,
            uservert=mesh.vertices.ravel(),
            usernormal=mesh.normals.ravel(),
            usertexcoord=(mesh.uv * np.array([1, -1]) + np.array([0, 1])).ravel(),
            userface=faces,
            userfacenormal=faces,
            userfacetexcoord=faces,
            inertia=mujoco.mjtMeshInertia.mjMESH_INERTIA_SHELL,
        )
    body.add_geom(
        type=mujoco.mjtGeom.mjGEOM_MESH,
        meshname=part.name,
        material=part.name,
        contype=0,
        conaffinity=0,
        mass=0,
    )
