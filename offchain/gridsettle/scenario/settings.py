"""scenario.toml: its keys, their ranges, and those that make no sense together."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Literal, get_args
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    ValidationError,
)

from gridsettle.errors import GridsettleError, InputError
from gridsettle.files.clock import find_zone
from gridsettle.files.encoding import read_text
from gridsettle.files.limits import MAX_SETTINGS_BYTES, check_size
from gridsettle.files.wording import quoted, suggestion
from gridsettle.units import MAX_PRICE, PRICE_SCALE

FORMAT = 1
NO_LOCAL_TRADES = 'makes no sense with design "feed_in", which has no local trades'
_SECTIONS = ("tariff", "market", "grid", "reward", "reserve")
_LARGEST_PRICE = MAX_PRICE // PRICE_SCALE


def _number(value: object) -> object:
    if isinstance(value, bool) or not isinstance(value, int | Decimal):
        raise ValueError("must be a number, with a decimal point and no quotation marks")
    return value


def _whole_millionths(price: Decimal) -> Decimal:
    if price != round(price, 6):
        raise ValueError("has more than six decimals")
    return price


def _zone(name: str) -> str:
    try:
        if isinstance(find_zone(name), ZoneInfo):
            return name
    except GridsettleError as error:
        raise ValueError(str(error).removeprefix(quoted(name)).strip()) from error
    raise ValueError('is an offset; name the zone, like "Europe/Berlin"')


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


Real = Annotated[float, BeforeValidator(_number), Field(allow_inf_nan=False)]
Whole = Annotated[int, BeforeValidator(_number)]
Exact = Annotated[
    Decimal, BeforeValidator(_number), Field(ge=-_LARGEST_PRICE, le=_LARGEST_PRICE, decimal_places=30)
]
Price = Annotated[Exact, AfterValidator(_whole_millionths)]
Moment = Annotated[
    str, BeforeValidator(lambda value: value.isoformat() if isinstance(value, date) else value)
]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Formula(Section):
    """factor × the spot price + add. A plain number in the file is `add` alone."""

    factor: Exact = Decimal(1)
    add: Price = Decimal(0)


def _formula(value: object) -> object:
    return value if isinstance(value, dict) else {"factor": 0, "add": value}


PriceRule = Annotated[Formula, BeforeValidator(_formula)]


class TariffSection(Section):
    import_: PriceRule = Field(alias="import")
    export: PriceRule
    grid_fee: Annotated[Price, Field(ge=0)] = Decimal(0)
    spot: Annotated[tuple[str, ...], BeforeValidator(_as_list)] = ()
    spot_zone: str | None = None
    spot_rate: Annotated[Exact, Field(gt=0)] | None = None
    spot_unit: Literal["kWh", "MWh"] | None = None
    spot_timezone: Annotated[str, AfterValidator(_zone)] | None = None


class MarketSection(Section):
    design: Literal["p2p", "community", "hybrid", "feed_in"] = "p2p"
    price: Literal["marginal", "mid", "sdr"] = "marginal"
    distance_cost: Annotated[Real, Field(ge=0)] = 0.0
    battery_strategy: Literal["lookahead", "fixed"] = "lookahead"


class GridSection(Section):
    file: str
    policy: Literal["optimal", "tdf", "distance", "check"] = "optimal"
    engine: Literal["auto", "pandapower", "power-grid-model", "opendss"] = "auto"
    step: Annotated[Real, Field(gt=0, le=1)] = 0.05
    min_voltage_pu: Annotated[Real, Field(gt=0, lt=2)] | None = None
    max_voltage_pu: Annotated[Real, Field(gt=0, le=2)] | None = None
    max_loading_percent: Annotated[Real, Field(gt=0)] | None = None
    redispatch_cap: Annotated[Price, Field(ge=0)] | None = None


class RewardSection(Section):
    q: PriceRule
    a: Annotated[Real, Field(gt=0)] | None = None
    case: Annotated[Whole, Field(ge=1, le=6)] = 6
    z: Annotated[Real, Field(gt=0)] = 100.0


class ReserveSection(Section):
    history: str = "history.csv"
    method: Literal["monte_carlo", "isodata"] = "monte_carlo"
    same_hour: StrictBool = False
    coverage: Annotated[Real, Field(gt=0, lt=1)] | None = None
    seed: Annotated[Whole, Field(ge=0)] = 0


class Settings(Section):
    format: Annotated[Whole, Field(ge=1)] = FORMAT
    name: str = ""
    currency: Annotated[str, Field(min_length=1, max_length=16)]
    timezone: Annotated[str, AfterValidator(_zone)]
    interval_minutes: Literal[5, 15, 30, 60] = 15
    start: Moment | None = None
    end: Moment | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    credit: str = ""
    tariff: TariffSection
    market: MarketSection = MarketSection()
    grid: GridSection | None = None
    reward: RewardSection = RewardSection.model_validate({"q": 0})
    reserve: ReserveSection | None = None


def read_settings(path: Path) -> Settings:
    check_size(path, MAX_SETTINGS_BYTES)
    text = read_text(path)
    document = _parse(path, text)
    if isinstance(version := document.get("format"), int) and version > FORMAT:
        cause = f"format {version} is newer than this Gridsettle, which reads format {FORMAT}; upgrade it"
        raise InputError(path, cause, _row(text, ("format",)))
    try:
        settings = Settings.model_validate(document)
    except ValidationError as error:
        # A misspelt key also shows as an absent one, and the misspelling is the cause.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        place = _written_place(document, fault["loc"])
        raise InputError(path, _cause(fault, place), _row(text, place)) from error
    for place, reason in _conflicts(settings):
        raise InputError(path, f"{_name(place)} {reason}", _row(text, place))
    return settings


def _parse(path: Path, text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except (ValueError, ArithmeticError, RecursionError) as error:
        match = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error))
        if match is None:
            raise InputError(path, f"this is not valid TOML: {str(error)[:100]}") from error
        line = text.split("\n")[int(match[2]) - 1].strip()
        cause = f"{quoted(line)} is not valid TOML: {match[1].lower()}"
        if re.search(r"=\s*-?\d+,\d", line):
            cause += "; write numbers with a decimal point"
        elif re.search(r"=\s*[^\s\"'\d{\[]|\\", line):
            cause += '; put text in straight quotation marks ("), and write paths with /'
        raise InputError(path, cause, int(match[2])) from error


def _conflicts(settings: Settings) -> Iterator[tuple[tuple[str, ...], str]]:
    """Each key that makes no sense beside the others, with the reason."""
    tariff, market, reward, grid = settings.tariff, settings.market, settings.reward, settings.grid
    if not tariff.spot:
        rules = {
            ("tariff", "import"): tariff.import_,
            ("tariff", "export"): tariff.export,
            ("reward", "q"): reward.q,
        }
        places = [place for place, rule in rules.items() if rule.factor]
        places += [("tariff", name) for name in sorted(tariff.model_fields_set) if name.startswith("spot_")]
        yield from ((place, "needs the spot prices: name their file in [tariff] spot") for place in places)
    if not (tariff.import_.factor or tariff.export.factor) and tariff.export.add > tariff.import_.add:
        yield ("tariff", "export"), "is above the import price"
    if market.design == "feed_in":
        local: dict[tuple[str, ...], object] = {
            ("market", "price"): market.price != "marginal",
            ("market", "distance_cost"): market.distance_cost,
            ("reserve",): settings.reserve,
        }
        yield from ((place, NO_LOCAL_TRADES) for place, used in local.items() if used)
    if market.distance_cost and not grid:
        yield ("market", "distance_cost"), "needs a [grid] to measure along"
    if market.distance_cost and market.price != "marginal":
        yield ("market", "price"), "sets one price for all, but with distance_cost each trade has its own"
    if not reward.q.factor and reward.q.add < 0:
        yield ("reward", "q"), "must not be negative"
    if reward.a is not None:
        for name in sorted({"case", "z"} & reward.model_fields_set):
            yield ("reward", name), "serves to work out a, which is given too; keep one of them"
    if grid and grid.min_voltage_pu and grid.max_voltage_pu and grid.min_voltage_pu >= grid.max_voltage_pu:
        yield ("grid", "min_voltage_pu"), "must be below max_voltage_pu"


def _written_place(document: Mapping[str, Any], location: tuple[int | str, ...]) -> tuple[str, ...]:
    """The keys that lead to a fault, as far as the file spells them out."""
    place: list[str] = []
    value: Any = document
    for part in location:
        if not isinstance(value, dict):
            break
        place.append(str(part))
        value = value.get(str(part))
    return tuple(place)


def _cause(fault: Mapping[str, Any], place: tuple[str, ...]) -> str:
    name, value = _name(place), fault["input"]
    if fault["type"] == "missing":
        return f"{name} is missing"
    if fault["type"] == "extra_forbidden":
        homes = [home for home in ((), *((key,) for key in _SECTIONS)) if place[-1] in _keys(home)]
        if homes:
            return f"{name} belongs {f'under [{homes[0][0]}]' if homes[0] else 'above the first [section]'}"
        return f"{name} is not a setting{suggestion(place[-1], _keys(place[:-1]))}"
    if fault["type"] == "model_type":
        return f"{name} must be a [section]"
    reason = fault["msg"].removeprefix("Value error, ")
    reason = re.sub(r"^(Input|String|Decimal input) should", "must", reason).replace("'", '"')
    return f"{name} = {quoted(value) if isinstance(value, str) else quoted(str(value))[1:-1]} {reason}"


def _keys(place: tuple[str, ...]) -> list[str]:
    model: type[BaseModel] = Formula if len(place) > 1 else Settings
    if len(place) == 1:
        annotation = Settings.model_fields[place[0]].annotation
        model = (get_args(annotation) or (annotation,))[0]
    return [field.alias or name for name, field in model.model_fields.items()]


def _name(place: tuple[str, ...]) -> str:
    shown = [quoted(part)[1:-1] for part in place]
    return f"[{shown[0]}] {'.'.join(shown[1:])}".strip() if place[0] in _SECTIONS else shown[0]


def _row(text: str, place: tuple[str, ...]) -> int | None:
    section: tuple[str, ...] = ()
    for row, line in enumerate(text.split("\n"), 1):
        if heading := re.match(r"\s*\[\s*([\w.-]+)\s*\]", line):
            section = tuple(heading[1].split("."))
            if section == place:
                return row
        elif (pair := re.match(r"\s*([\w-]+)\s*=", line)) and (*section, pair[1]) == place[
            : len(section) + 1
        ]:
            return row
    return None
