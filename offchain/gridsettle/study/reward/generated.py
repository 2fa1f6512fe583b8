"""Seeded household loads and PV output. They are generated: none of it was measured."""

from dataclasses import dataclass
from types import ModuleType

import numpy as np
import pandas as pd
from scipy import signal, special

from gridsettle.errors import import_extra
from gridsettle.outputs.kit.axes import local_seconds
from gridsettle.units import Floats, Ints

_ALBEDO = 0.2
_SYSTEM_LOSSES = 0.14  # PVWatts' default
_INVERTER_EFFICIENCY = 0.96
_POWER_PER_KELVIN = -0.004


@dataclass(frozen=True)
class Site:
    latitude: float
    longitude: float


def household_loads_kw(starts: Ints, timezone: str, count: int, annual_kwh: float, seed: int) -> Floats:
    """A year of quarter-hours × households: BDEW's H25 profile, varied in size, timing and detail."""
    bdew = import_extra("demandlib.bdew", "study")
    clock = local_seconds(starts, timezone)
    wall = pd.date_range(*pd.to_datetime([clock.min(), clock.max()], unit="s"), freq="15min")
    profile = bdew.H25(wall).to_numpy()[(clock - clock.min()) // 900]

    random = np.random.default_rng([seed, 0])
    size = random.lognormal(0.0, 0.3, count)
    load_kw = np.empty((len(starts), count))
    for home in range(count):
        shape = np.roll(profile, random.integers(-4, 5))
        # Gamma factors with a mean of 1, for the day, the hour and the quarter-hour.
        for intervals, steadiness in ((96, 25.0), (4, 5.0), (1, 8.0)):
            factors = random.gamma(steadiness, 1 / steadiness, -(-len(starts) // intervals))
            shape = shape * np.repeat(factors, intervals)[: len(starts)]
        load_kw[:, home] = shape / shape.mean()
    return load_kw * (annual_kwh / 8760 * size / size.mean())


def pv_kw_per_kwp(starts: Ints, minutes: int, site: Site, count: int, seed: int) -> Floats:
    """Intervals × roofs under one sky. Roofs tilt by 15° to 45°, and face from east through noon to west."""
    pvlib = import_extra("pvlib", "study")
    sky = _sky(pvlib, starts + 30 * minutes, site, seed)
    lit = sky["ghi"].to_numpy() > 0
    day = {name: column.to_numpy()[lit] for name, column in sky.items()}
    roofs = np.random.default_rng([seed, 1]).uniform((15, -90), (45, 90), (count, 2))
    noon = 180 if site.latitude >= 0 else 0

    output = np.zeros((len(starts), count))
    for roof, (tilt, turn) in enumerate(roofs):
        irradiance = pvlib.irradiance.get_total_irradiance(
            tilt,
            (noon + turn) % 360,
            *(day[name] for name in ("zenith", "azimuth", "dni", "ghi", "dhi", "dni_extra")),
            albedo=_ALBEDO,
            model="haydavies",
        )["poa_global"]
        cell_c = pvlib.temperature.faiman(irradiance, day["air_c"])
        dc = pvlib.pvsystem.pvwatts_dc(irradiance, cell_c, 1.0, _POWER_PER_KELVIN) * (1 - _SYSTEM_LOSSES)
        output[lit, roof] = pvlib.inverter.pvwatts(dc, 1 / _INVERTER_EFFICIENCY, _INVERTER_EFFICIENCY)
    return output


def _sky(pvlib: ModuleType, moments: Ints, site: Site, seed: int) -> pd.DataFrame:
    """The clear sky under random clouds, which are thicker in winter."""
    times = pd.to_datetime(moments, unit="s", utc=True)
    place = pvlib.location.Location(site.latitude, site.longitude, altitude=0)
    sun = place.get_solarposition(times, method="ephemeris")
    summer = np.cos(2 * np.pi * (times.dayofyear.to_numpy() - 190) / 365) * (1 if site.latitude >= 0 else -1)
    clear = place.get_clearsky(times, solar_position=sun)["ghi"].to_numpy()
    ghi = clear * _clear_sky_index(moments, 0.62 + 0.1 * summer, seed)
    zenith = sun["apparent_zenith"].to_numpy()
    parts = pvlib.irradiance.erbs(ghi, zenith, times.dayofyear.to_numpy())
    return pd.DataFrame(
        {
            "zenith": zenith,
            "azimuth": sun["azimuth"].to_numpy(),
            "ghi": ghi,
            "dni": parts["dni"],
            "dhi": parts["dhi"],
            "dni_extra": pvlib.irradiance.get_extra_radiation(times).to_numpy(),
            "air_c": 8 + 11 * summer,
        }
    )


def _clear_sky_index(moments: Ints, mean: Floats, seed: int) -> Floats:
    """A Beta-distributed share of the clear sky's light. Weather lasts for a day or so, clouds for hours."""
    random = np.random.default_rng([seed, 2])
    hours = (moments - moments[0]) / 3600
    grid = np.arange(int(hours[-1]) + 2)
    normal = np.zeros(len(moments))
    for memory_hours, variance in ((30, 0.7), (2, 0.3)):
        kept = np.exp(-1 / memory_hours)
        shocks = random.standard_normal(len(grid))
        shocks[1:] *= np.sqrt(1 - kept**2)
        normal += np.sqrt(variance) * np.interp(hours, grid, signal.lfilter([1.0], [1.0, -kept], shocks))
    overcast, concentration = 0.1, 1.5  # under 2 makes most hours either clear or overcast
    share = (mean - overcast) / (1 - overcast)
    clearness = special.betaincinv(concentration * share, concentration * (1 - share), special.ndtr(normal))
    return overcast + (1 - overcast) * clearness
