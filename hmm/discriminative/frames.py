"""From what each competing word counts for to what each frame counts for each state."""

import numpy as np

from decoding.runtime.jit import inner_kernel, lean_kernel
from hmm.acoustic.statistics import Occupancies
from hmm.search.arcs import ArcPaths

_MIN_OCCUPANCY = 1e-4


def right_frames(
    begins: np.ndarray, paths: ArcPaths, aligned: np.ndarray, phone_of: np.ndarray
) -> np.ndarray:
    """For each arc, on how many frames its phone is that of the `aligned` state."""
    right = np.zeros(len(begins))
    _count_right(begins, paths, aligned, phone_of, right)
    return right


def frame_occupancies(
    begins: np.ndarray,
    paths: ArcPaths,
    masses: np.ndarray,
    aligned: np.ndarray,
    aligned_mass: float,
    scales: np.ndarray,
) -> Occupancies:
    """Add up each arc's mass along its path, and `aligned_mass` along the aligned states.

    Each frame's masses are multiplied by its scale. Those that come to almost nothing are dropped.
    """
    room = len(paths.states) + len(aligned) + 1
    heads, cells = np.zeros(len(aligned), np.int32), np.empty((room, 2), np.int32)
    found = Occupancies(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room))
    count = _sum_cells(
        begins, paths, masses, aligned, aligned_mass, scales, heads, cells, np.empty(room), found
    )
    return Occupancies(*(column[:count].copy() for column in found))


@lean_kernel
def _count_right(
    begins: np.ndarray,
    paths: ArcPaths,
    aligned: np.ndarray,
    phone_of: np.ndarray,
    right: np.ndarray,
) -> None:
    for arc in range(len(begins)):
        shift, count = begins[arc] - paths.bounds[arc], 0
        for at in range(paths.bounds[arc], paths.bounds[arc + 1]):
            count += phone_of[paths.states[at]] == phone_of[aligned[at + shift]]
        right[arc] = count


@lean_kernel
def _sum_cells(
    begins: np.ndarray,
    paths: ArcPaths,
    masses: np.ndarray,
    aligned: np.ndarray,
    aligned_mass: float,
    scales: np.ndarray,
    heads: np.ndarray,
    cells: np.ndarray,
    sums: np.ndarray,
    found: Occupancies,
) -> int:
    # Each frame heads a linked list of cells, counted from 1: a state, and the next cell.
    used = count = 0
    for arc in range(len(begins)):
        for at in range(paths.bounds[arc], paths.bounds[arc + 1]):
            t = begins[arc] + at - paths.bounds[arc]
            used = _add(heads, cells, sums, used, t, paths.states[at], masses[arc] * scales[t])
    for t in range(len(aligned)):
        used = _add(heads, cells, sums, used, t, aligned[t], aligned_mass * scales[t])
        cell = heads[t]
        while cell:
            if abs(sums[cell]) > _MIN_OCCUPANCY:
                found.frames[count], found.states[count] = t, cells[cell, 0]
                found.weights[count], count = sums[cell], count + 1
            cell = cells[cell, 1]
    return count


@inner_kernel
def _add(
    heads: np.ndarray,
    cells: np.ndarray,
    sums: np.ndarray,
    used: int,
    frame: int,
    state: int,
    mass: float,
) -> int:
    if not abs(mass) > _MIN_OCCUPANCY:
        return used
    cell = heads[frame]
    while cell and cells[cell, 0] != state:
        cell = cells[cell, 1]
    if cell:
        sums[cell] += mass
        return used
    used += 1
    cells[used, 0], cells[used, 1], sums[used], heads[frame] = state, heads[frame], mass, used
    return used
