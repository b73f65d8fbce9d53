"""D-infinity and MFD as their papers have them. Nothing here is shared with hydrogrid."""

import math
from graphlib import TopologicalSorter

import numpy as np

from tests import textbook

ANTICLOCKWISE = [(0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1), (1, 0), (1, 1), (0, 1)]


def bearings(dx, dy):
    return [math.atan2(-r * dy, c * dx) % math.tau for r, c in ANTICLOCKWISE[:8]] + [math.tau]


def angles(filled, codes, dx, dy):
    heights, toward = textbook.valid_heights(filled), bearings(dx, dy)
    result = np.full(filled.shape, np.nan)
    for (row, col), own in heights.items():
        step = textbook.STEPS.get(codes[row, col])
        steepest, angle = 0, toward[ANTICLOCKWISE.index(step)] if step else -1
        for facet in range(8):
            side, corner = (facet + 1, facet) if facet % 2 else (facet, facet + 1)
            e1, e2 = (
                heights.get((row + ANTICLOCKWISE[i][0], col + ANTICLOCKWISE[i][1]))
                for i in (side, corner)
            )
            if e1 is None or e2 is None:
                continue
            d1, d2 = (dy, dx) if side % 4 else (dx, dy)
            s1, s2 = (own - e1) / d1, (e1 - e2) / d2
            turn, slope = math.atan2(s2, s1), math.hypot(s1, s2)
            if turn < 0:
                turn, slope = 0, s1
            elif turn > math.atan2(d2, d1):
                turn, slope = math.atan2(d2, d1), (own - e2) / math.hypot(d1, d2)
            if slope > steepest * (1 + 1e-12):
                steepest, angle = slope, (toward[side] + turn * (corner - side)) % math.tau
        result[row, col] = angle
    return result


def angle_shares(angles, dx, dy):
    """{valid cell: {neighbour: share}}. The neighbour may be missing."""
    toward, shares = bearings(dx, dy), {}
    for (row, col), angle in textbook.valid_heights(angles).items():
        around = [(row + down, col + across) for down, across in ANTICLOCKWISE]
        nearest = min(range(9), key=lambda i: abs(angle - toward[i]))
        if angle < 0:
            shares[row, col] = {}
        elif abs(angle - toward[nearest]) <= 1e-5:
            shares[row, col] = {around[nearest]: 1}
        else:
            i = max(i for i in range(8) if toward[i] < angle)
            part = (angle - toward[i]) / (toward[i + 1] - toward[i])
            shares[row, col] = {around[i]: 1 - part, around[i + 1]: part}
    return shares


def slope_shares(filled, codes, dx, dy, exponent):
    """`dx` and `dy` are numbers, or hold one for each row."""
    heights, shares = textbook.valid_heights(filled), {}
    dx, dy = (np.broadcast_to(d, len(filled)) for d in (dx, dy))
    for cell, receiver in textbook.receivers(codes).items():
        weights = {}
        for code, other in textbook.neighbours(cell, heights):
            down, across = textbook.STEPS[code]
            if (drop := heights[cell] - heights[other]) > 0:
                length = math.hypot(across * dx[cell[0]], down * dy[cell[0]])
                weights[other] = (drop / length) ** exponent
        weights = (weights or {receiver: 1}) if receiver else {}
        shares[cell] = {other: w / sum(weights.values()) for other, w in weights.items()}
    return shares


def accumulate(shares, amounts):
    totals = np.full(amounts.shape, np.nan)
    for cell in shares:
        totals[cell] = amounts[cell]
    for cell in reversed([*TopologicalSorter(shares).static_order()]):
        for other, share in shares.get(cell, {}).items():
            if other in shares:
                totals[other] += share * totals[cell]
    return totals
