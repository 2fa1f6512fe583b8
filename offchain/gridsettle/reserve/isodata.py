"""m-ISODATA (de Paula et al., 2021): clustering that finds its own number of clusters."""

import numpy as np
from scipy.cluster.vq import vq

from gridsettle.units import Floats, Ints

MAX_ROUNDS = 100
MERGE_DISTANCE = 0.04  # times √D, on series scaled to [0, 1]
SPLIT_DEVIATION = 0.55  # times the merge distance


def isodata(series: Floats) -> tuple[Floats, Floats]:
    """Cluster the rows of an N × D array. Gives the K × D centroids, and the share of rows in each."""
    lowest, span = series.min(axis=0), np.ptp(series, axis=0)
    points = (series - lowest) / np.where(span > 0, span, 1)
    merge_distance = MERGE_DISTANCE * np.sqrt(points.shape[1])
    centroids, cluster = _assign(points, points[:1])
    counts = [1]
    for number in range(1, MAX_ROUNDS + 1):
        if number % 2:
            centroids = _split(points, cluster, centroids, SPLIT_DEVIATION * merge_distance)
        else:
            centroids = _merge(centroids, np.bincount(cluster), merge_distance)
        centroids, cluster = _assign(points, centroids)
        counts.append(len(centroids))
        if counts[-3:] == [len(centroids)] * 3:  # neither a split nor a merge changed the count
            break
    return lowest + centroids * span, np.bincount(cluster) / len(points)


def _assign(points: Floats, centroids: Floats) -> tuple[Floats, Ints]:
    """Give each point to its nearest centroid, drop the empty clusters, and take the means."""
    nearest = vq(points, centroids, check_finite=False)[0]
    cluster = (np.cumsum(np.bincount(nearest) > 0) - 1)[nearest]
    sums = np.column_stack([np.bincount(cluster, axis) for axis in points.T])
    return sums / np.bincount(cluster)[:, None], cluster


def _split(points: Floats, cluster: Ints, centroids: Floats, widest: float) -> Floats:
    result = []
    for index, centroid in enumerate(centroids):
        offsets = points[cluster == index] - centroid
        deviation = offsets.std(axis=0).max()
        if len(offsets) > 2 and deviation > widest:
            principal_axis = np.linalg.eigh(offsets.T @ offsets).eigenvectors[:, -1]
            result += [centroid - deviation * principal_axis, centroid + deviation * principal_axis]
        else:
            result.append(centroid)
    return np.array(result)


def _merge(centroids: Floats, size: Ints, closest: float) -> Floats:
    """Merge pairs that are too close, the nearest first and each centroid at most once."""
    first, second = np.triu_indices(len(centroids), k=1)
    distance = np.linalg.norm(centroids[first] - centroids[second], axis=1)
    free = np.ones(len(centroids), dtype=bool)
    merged = []
    for index in np.argsort(distance, kind="stable")[: np.count_nonzero(distance < closest)]:
        pair = [first[index], second[index]]
        if free[pair].all():
            free[pair] = False
            merged.append(np.average(centroids[pair], axis=0, weights=size[pair]))
    return np.array([*centroids[free], *merged])
