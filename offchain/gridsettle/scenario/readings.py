"""What the meters said."""

import numpy as np

from gridsettle.model import Metered
from gridsettle.scenario.cells import references


def read_metered(folder, table, member_table, members, assets, starts, forecast_kw):  # type: ignore[no-untyped-def]
    member = references(table["member"], members.name)
    moments, index = folder.moments(table["time"], member)
    if starts is None:
        starts = np.arange(moments.min(), moments.max() + 1, folder.step)
    place = np.searchsorted(starts, moments[index])
    net = np.zeros((len(starts), len(members)), np.int32)
    estimated = np.ones(net.shape, bool)
    net[place, member] = np.rint((table["export_kwh"].numbers() - table["import_kwh"].numbers()) * 1000)
    estimated[place, member] = False
    return starts, Metered(net, estimated)
