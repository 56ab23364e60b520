"""Textured triangle meshes, and the few shapes that scenery and airframes are built from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sttr_sitl.core.stamped import Array, Image


@dataclass(frozen=True)
class Mesh:
    """Per-vertex positions (n, 3), normals (n, 3) and texture coordinates (n, 2), with v pointing up."""

    vertices: Array
    normals: Array
    uv: Array
    faces: NDArray[np.int64]
    """(m, 3), anticlockwise seen from outside."""

    def placed(self, position: ArrayLike, rotation: Array | None = None) -> "Mesh":
        """Return the mesh turned by `rotation` (3, 3), and then moved to `position` (3,)."""
        rotation = np.eye(3) if rotation is None else rotation
        vertices = self.vertices @ rotation.T + np.asarray(position)
        return replace(self, vertices=vertices, normals=self.normals @ rotation.T)

    def stretched(self, factors: Array) -> "Mesh":
        """Return the mesh scaled about the origin by positive `factors` (3,), one for each axis."""
        normals = self.normals / factors
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        return replace(self, vertices=self.vertices * factors, normals=normals)

    def inside_out(self) -> "Mesh":
        """Return the mesh with its faces turned inwards, to be seen from inside."""
        return replace(self, normals=-self.normals, faces=self.faces[:, ::-1])


@dataclass(frozen=True)
class Part:
    """A mesh with its material: one draw call in either renderer."""

    name: str
    mesh: Mesh
    texture: Image
    glows: bool = False
    """Shown as it is, whatever the light."""
    opacity: float = 1.0


def merge(meshes: Sequence[Mesh]) -> Mesh:
    """Join meshes into one."""
    starts = np.cumsum([0] + [len(mesh.vertices) for mesh in meshes])
    return Mesh(
        np.vstack([mesh.vertices for mesh in meshes]),
        np.vstack([mesh.normals for mesh in meshes]),
        np.vstack([mesh.uv for mesh in meshes]),
        np.vstack([mesh.faces + start for mesh, start in zip(meshes, starts, strict=False)]),
    )


def rectangle(centre: Array, right: Array, up: Array, tile_m: float) -> Mesh:
    """Return a rectangle. `right` and `up` reach from its centre to its edges.

    Its texture repeats every `tile_m`.
    """
    signs = np.array([[-1.0, -1.0], [1.0, -1.0], [1.0, 1.0], [-1.0, 1.0]])
    normal = np.cross(right, up)
    return Mesh(
        centre + signs @ np.array([right, up]),
        np.tile(normal / np.linalg.norm(normal), (4, 1)),
        (signs + 1) * np.linalg.norm([right, up], axis=1) / tile_m,
        np.array([[0, 1, 2], [0, 2, 3]]),
    )


def box(size: ArrayLike, tile_m: float = 1.0) -> Mesh:
    """Return a box of `size` (3,) about the origin. Its texture repeats every `tile_m`."""
    x, y, z = np.diag(np.asarray(size, dtype=float) / 2)
    sides = [(x, y, z), (-x, -y, z), (y, -x, z), (-y, x, z), (z, x, y), (-z, -x, y)]
    return merge([rectangle(*side, tile_m) for side in sides])


def revolve(profile: ArrayLike, sides: int) -> Mesh:
    """Turn a profile of (radius, height) points, listed from the bottom up, about the z axis."""
    radius, height = np.asarray(profile, dtype=float).T
    turn, along = (grid.ravel() for grid in np.meshgrid(np.arange(sides + 1), np.arange(len(radius))))
    cos = np.cos(turn * 2 * np.pi / sides)
    sin = np.sin(turn * 2 * np.pi / sides)
    outward = np.gradient(height)[along]
    upward = -np.gradient(radius)[along]
    normals = np.column_stack([outward * cos, outward * sin, upward])
    corner = np.flatnonzero((turn < sides) & (along < len(radius) - 1))[:, None]
    return Mesh(
        np.column_stack([radius[along] * cos, radius[along] * sin, height[along]]),
        normals / np.linalg.norm(normals, axis=1, keepdims=True),
        np.column_stack([turn / sides, along / (len(radius) - 1)]),
        np.vstack([corner + np.array([0, 1, sides + 2]), corner + np.array([0, sides + 2, sides + 1])]),
    )


def spheroid(radius: float, half_height: float, sides: int = 8, rings: int = 5) -> Mesh:
    """Return an ellipsoid about the origin that is round when seen from above."""
    latitude = np.linspace(-np.pi / 2, np.pi / 2, rings)
    return revolve(np.column_stack([radius * np.cos(latitude), half_height * np.sin(latitude)]), sides)


def to_obj(mesh: Mesh) -> str:
    """Return the mesh as the text of a Wavefront OBJ file."""
    lines = ["o mesh"]
    lines += [f"v {x:.4f} {y:.4f} {z:.4f}" for x, y, z in mesh.vertices.tolist()]
    lines += [f"vn {x:.4f} {y:.4f} {z:.4f}" for x, y, z in mesh.normals.tolist()]
    lines += [f"vt {u:.4f} {v:.4f}" for u, v in mesh.uv.tolist()]
    lines += [f"f {a}/{a}/{a} {b}/{b}/{b} {c}/{c}/{c}" for a, b, c in (mesh.faces + 1).tolist()]
    return "\n".join(lines) + "\n"
