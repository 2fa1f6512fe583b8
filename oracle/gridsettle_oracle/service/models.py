"""What the API answers. Times are Unix seconds. Amounts are exact decimals, as text.

Energy is in kWh and positive when fed in, prices are in currency per kWh, and money is in NRG.
"""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from gridsettle_oracle.bids.orders import SignedReceipt
from gridsettle_oracle.bids.typed import EIP712Domain

Amount = Annotated[str, Field(pattern=r"^-?\d+(\.\d+)?$", examples=["0.25"])]


class Answer(BaseModel):
    model_config = ConfigDict(frozen=True)


class Refused(Answer):
    code: str = Field(description="Stable, for programs")
    message: str = Field(description="For people")


class Config(Answer):
    name: str
    currency: str
    timezone: str
    interval_minutes: int
    gate_seconds: int = Field(description="Bidding closes this long before an interval starts")
    credit: str = Field(description="Whose data the scenario holds")
    chain_id: int
    contract: str
    registry: str
    token: str
    oracle: str = Field(description="Signs the receipts")
    rpc_url: str | None = Field(description="Given only for a development chain")
    domain: EIP712Domain
    types: dict[str, dict[str, list[dict[str, str]]]] = Field(
        description="For Bid, Cancellation, Receipt and Access: the `types` of eth_signTypedData_v4"
    )


class Health(Answer):
    ok: bool
    problems: list[str]
    now: int
    unscheduled: int = Field(description="Intervals whose gate has closed, with no schedule on chain yet")
    unsettled: int = Field(description="Intervals that have ended and are not settled yet")
    finished: bool = Field(description="A replay has settled its last interval")


class GridState(Answer):
    feasible: bool
    limited_bids: int = Field(description="Offers that the DSO's limits moved")
    rounds: int
    shed_kwh: float
    max_loading_percent: float | None = Field(description="Null, as the voltages, if the power flow diverged")
    min_voltage_pu: float | None
    max_voltage_pu: float | None
    note: str


class Area(Answer):
    name: str
    produced_kwh: Amount
    consumed_kwh: Amount
    reward_rate: Amount


class Interval(Answer):
    start: int
    state: Literal["committed", "settled"]
    void: bool = Field(description="The DSO signed an empty schedule, so all settle with the supplier")
    price: Amount | None = Field(description="The local trades' mean by volume")
    import_price: Amount
    export_price: Amount
    grid_fee: Amount
    q: Amount
    trade_count: int
    traded_kwh: Amount
    balance_kwh: Amount = Field(description="Production less consumption")
    areas: list[Area] = Field(description="As scheduled until settled, then as metered. So is the balance")
    revision: int = Field(description="Corrections so far")
    estimated: int = Field(description="Readings that are estimates")
    grid: GridState | None


class Market(Answer):
    now: int = Field(description="By the market's clock")
    speed: float | None = Field(description="Of a replay; null on the wall clock")
    next_start: int | None = Field(description="The first interval open for bids; null once a replay is over")
    next_gate: int | None
    paused: bool
    current: Interval | None = Field(description="The last scheduled interval that has started")
    upcoming: Interval | None = Field(description="Scheduled, and not started yet")
    last_settled: Interval | None


class Trade(Answer):
    seller: int
    buyer: int
    kwh: Amount
    price: Amount
    value: Amount


class Line(Answer):
    """One member in one settled interval, after any corrections."""

    start: int
    member: int
    scheduled_kwh: Amount
    metered_kwh: Amount
    estimated: bool
    trades: Amount
    supplier: Amount
    services: Amount
    reward: Amount


class Transaction(Answer):
    hash: str
    start: int
    purpose: Literal["commit", "settle", "correct"]
    revision: int
    block: int
    gas_used: int


class IntervalDetail(Interval):
    inputs_hash: str
    names: dict[int, str] = Field(description="Of the members in the schedule, by id")
    trades: list[Trade]
    reserve: list[Trade]
    lines: list[Line] = Field(description="Empty until settled")
    transactions: list[Transaction]


class Intervals(Answer):
    intervals: list[Interval] = Field(description="Newest first")
    before: int | None = Field(description="Pass it to get the next page")


class Asset(Answer):
    name: str
    kind: Literal["load", "pv", "wind", "thermal", "battery"]


class Member(Answer):
    id: int
    name: str
    address: str
    status: Literal["active", "suspended", "removed"]
    connection_kw: Amount | None
    credit_limit: Amount | None
    assets: list[Asset] = Field(description="An offer must name one of these. With none, any name will do")


class MemberDetail(Member):
    balance: Amount = Field(description="NRG in the wallet")
    account: Amount = Field(description="NRG in the settlement contract; negative is debt")
    withdrawable: Amount
    barred: bool = Field(description="Past its credit limit, so it cannot buy locally")
    next_nonce: int


class Members(Answer):
    members: list[Member] = Field(description="By id")
    after: int | None = Field(description="Pass it to get the next page")


class Order(Answer):
    nonce: int
    kind: Literal["bid", "cancellation"]
    start: int = Field(description="Its first interval whose gate was still open when it came")
    end: int
    state: Literal["open", "replaced", "closed"] = Field(
        description="open: in force in an interval whose gate is open. closed: its last gate has closed"
    )
    receipt: SignedReceipt | None = Field(
        description="Holds the order. Until its first gate closes, only for the bearer of an Access token"
    )


class Orders(Answer):
    orders: list[Order] = Field(description="Newest first")
    before: int | None = Field(description="Pass it to get the next page")


class Totals(Answer):
    trades: Amount
    supplier: Amount
    services: Amount
    reward: Amount


class Statement(Answer):
    member: int
    totals: Totals = Field(description="Of the whole period asked for, not only of this page")
    lines: list[Line] = Field(description="Newest first")
    before: int | None = Field(description="Pass it to get the next page")
