// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";

import {Registry} from "./Registry.sol";
import {Caps, Chunk, NO_CONNECTION_LIMIT, SLOT_SECONDS, Schedule} from "./Types.sol";
import {Codec, Row} from "./libraries/Codec.sol";
import {Crossings} from "./libraries/Crossings.sol";

/// @notice What the chunks of a schedule so far hand on to the next.
struct ScheduleTally {
    uint32 rows;
    uint32 lastMember;
    bool mustBeEmpty; // it voids an unfinished schedule
    int64 tradedWh;
    int120 tradedMoney;
    int56 callPrice; // of reserve; known after the last chunk
    Crossings crossings;
}

/// @notice Everything that a schedule must satisfy. One that passes can always be settled.
/// @dev It stores nothing. It is a contract of its own because the settlement has no room for its code.
contract ScheduleRules {
    using Codec for bytes;
    using Codec for Row[];
    using SafeCast for int256;
    using SafeCast for uint256;

    /// @dev One chunk under check.
    struct Sheet {
        Schedule schedule;
        ScheduleTally tally;
        bytes32 digest;
        Row[] rows;
        bytes connectionsW;
    }

    uint256 private constant TRANSACTION_GAS = 2 ** 24; // EIP-7825
    // Upper bounds on the dearest call: a correction that writes every account and wallet for the first time.
    // `check_and_pay` in chain/gas.py has the same figures, and its tests hold real transactions against them.
    uint256 private constant BASE_GAS = 550_000;
    uint256 private constant AREA_GAS = 14_000;
    uint256 private constant CHUNK_HASH_GAS = 5_000;
    uint256 private constant ROW_GAS = 66_000;
    uint256 private constant TRADE_GAS = 1_500;
    uint256 private constant RESERVE_GAS = 8_000;
    uint256 private constant REDISPATCH_GAS = 4_000;

    int256 private constant MAX_ENERGY_WH = 2 ** 31 - 1;
    uint256 private constant RESERVE_TAG = 1 << 128;

    Registry private immutable _registry;

    error Expired(uint256 deadline);
    error BadLength(uint256 lengthMinutes);
    error BadStart(uint256 start);
    error BadTariff();
    error QAboveCap(uint256 q, uint256 cap);
    error ChunkTooLarge(uint256 gas);
    error RowsNotConsecutive(uint256 expectedRow);
    error NotEmpty();
    error InactiveMember(uint256 member);
    error MembersNotRising(uint256 member);
    error UnknownArea(uint256 member);
    error BeyondConnection(uint256 member);
    error BuysAndSells(uint256 member);
    error TradesBeyondSchedule(uint256 member);
    error BadTrade(uint256 sellerRow, uint256 buyerRow);
    error PriceOutsideBand(int256 price);
    error BadReservePrice(int256 price);
    error ReserveBeyondConnection(uint256 member);
    error BadRedispatch(uint256 row);
    error BadRedispatchPrice(int256 price);
    error UnmatchedTrades();

    constructor(Registry members) {
        _registry = members;
    }

    /// @notice Checks one chunk. Chunk 0 also checks the terms, and the last one what needs them all.
    /// @return The tally with this chunk in it.
    /// @return buyers The members who buy energy or reserve locally, unless no member has a credit limit.
    function check(
        ScheduleTally memory tally,
        Schedule memory schedule,
        Chunk calldata chunk,
        bytes32 digest,
        Caps memory caps
    ) external view returns (ScheduleTally memory, uint256[] memory buyers) {
        _checkDeadline(schedule.deadline);
        if (chunk.index == 0) _checkTerms(schedule, caps);
        _checkSize(schedule, chunk);
        if (chunk.firstRow != tally.rows) revert RowsNotConsecutive(tally.rows);
        if (tally.mustBeEmpty && chunk.trades.length + chunk.reserve.length + chunk.redispatch.length != 0) {
            revert NotEmpty();
        }
        Sheet memory sheet =
            Sheet(schedule, tally, digest, chunk.rows.toRows(), _registry.activeConnectionsW(chunk.rows));
        _checkTrades(sheet, chunk.trades);
        _checkRows(sheet);
        _checkRedispatch(sheet, chunk.redispatch, uint256(caps.redispatchPrice).toInt256());
        if (chunk.reserve.length != 0) _checkReserve(sheet, chunk.rows.toRows(), chunk.reserve);
        tally.rows += sheet.rows.length.toUint32();
        if (chunk.index == schedule.chunks.length - 1) _finish(tally, schedule);
        if (_registry.creditLimitCount() != 0) buyers = _buyers(sheet.rows, chunk);
        return (tally, buyers);
    }

    /// @dev Otherwise the oracle could hold a schedule, and the empty one that voids it, and choose after
    /// delivery. The seconds by which a block's producer can shift its time give no such choice.
    // slither-disable-next-line timestamp
    function _checkDeadline(uint256 deadline) private view {
        // forge-lint: disable-next-line(block-timestamp)
        if (deadline != 0 && block.timestamp > deadline) revert Expired(deadline);
    }

    function _checkTerms(Schedule memory schedule, Caps memory caps) private pure {
        uint256 length = schedule.lengthMinutes;
        if (length != 5 && length != 15 && length != 30 && length != 60) revert BadLength(length);
        // Not a multiple of the length: local hours start at :30 or :15 UTC in some countries.
        if (schedule.start % SLOT_SECONDS != 0) revert BadStart(schedule.start);
        if (schedule.exportPrice > schedule.importPrice) revert BadTariff();
        if (schedule.q > caps.q) revert QAboveCap(schedule.q, caps.q);
    }

    /// @dev Paying a chunk costs far more than committing it, and must never outgrow a transaction.
    function _checkSize(Schedule memory schedule, Chunk calldata chunk) private pure {
        uint256 gas = BASE_GAS + AREA_GAS * schedule.a.length + CHUNK_HASH_GAS * schedule.chunks.length;
        gas += ROW_GAS * chunk.rows.count(Codec.ROW);
        gas += TRADE_GAS * chunk.trades.count(Codec.TRADE);
        gas += RESERVE_GAS * chunk.reserve.count(Codec.TRADE);
        gas += REDISPATCH_GAS * chunk.redispatch.count(Codec.REDISPATCH);
        if (gas > TRANSACTION_GAS) revert ChunkTooLarge(gas);
    }

    /// @dev Called reserve costs the trades' mean price by volume, rounded down. With no trade, its buyer pays
    /// the import price, grid fee included.
    function _finish(ScheduleTally memory tally, Schedule memory schedule) private pure {
        if (!tally.crossings.matched()) revert UnmatchedTrades();
        int256 price = _highestPrice(schedule);
        if (tally.tradedWh != 0) {
            price = tally.tradedMoney / tally.tradedWh;
            if (tally.tradedMoney % tally.tradedWh < 0) price -= 1;
        }
        tally.callPrice = price.toInt56();
    }

    function _checkTrades(Sheet memory sheet, bytes calldata trades) private pure {
        uint256 partiesElsewhere = sheet.rows.addTrades(sheet.tally.rows, trades);
        if (partiesElsewhere != 0) _checkParties(sheet, trades, 0);
        uint256 outlier = trades.firstOutlier(sheet.schedule.exportPrice, _highestPrice(sheet.schedule));
        if (outlier < trades.count(Codec.TRADE)) {
            (uint256 seller, uint256 buyer, int256 energyWh, int256 price) = trades.trade(outlier);
            if (energyWh == 0) revert BadTrade(seller, buyer);
            revert PriceOutsideBand(price);
        }
    }

    /// @dev A row's local trades are part of its scheduled energy. The rest is with the supplier.
    function _checkRows(Sheet memory sheet) private pure {
        (Row[] memory rows, ScheduleTally memory tally) = (sheet.rows, sheet.tally);
        (uint256 lastMember, uint256 areas) = (tally.lastMember, sheet.schedule.a.length);
        (int256 soldWh, int256 soldMoney) = (tally.tradedWh, tally.tradedMoney);
        for (uint256 i; i < rows.length; ++i) {
            Row memory row = rows[i];
            if (row.member <= lastMember) revert MembersNotRising(row.member);
            lastMember = row.member;
            if (row.area >= areas) revert UnknownArea(row.member);
            int256 limitWh = _limitWhUp(sheet, i);
            unchecked {
                if (row.scheduledWh > 0) {
                    if (row.scheduledWh > limitWh) revert BeyondConnection(row.member);
                    if (row.boughtWh != 0 || row.soldWh > row.scheduledWh) _refuseTrades(row);
                    soldWh += row.soldWh;
                    soldMoney += row.money;
                } else {
                    if (-row.scheduledWh > limitWh) revert BeyondConnection(row.member);
                    if (row.soldWh != 0 || row.boughtWh > -row.scheduledWh) _refuseTrades(row);
                }
            }
        }
        tally.lastMember = lastMember.toUint32();
        (tally.tradedWh, tally.tradedMoney) = (soldWh.toInt64(), soldMoney.toInt120());
    }

    function _refuseTrades(Row memory row) private pure {
        if (row.soldWh != 0 && row.boughtWh != 0) revert BuysAndSells(row.member);
        revert TradesBeyondSchedule(row.member);
    }

    /// @dev A seller must be able to deliver all that may be called, and a buyer to fall short by all that it
    /// covers. Capacity costs at most the width of the price band, which is the most that a call can save.
    function _checkReserve(Sheet memory sheet, Row[] memory rows, bytes calldata reserve) private pure {
        int256 highest = _highestPrice(sheet.schedule) - sheet.schedule.exportPrice;
        for (uint256 i = reserve.count(Codec.TRADE); i != 0;) {
            (uint256 seller, uint256 buyer, int256 energyWh, int256 price) = reserve.trade(--i);
            if (seller == buyer || energyWh == 0) revert BadTrade(seller, buyer);
            if (price < 0 || price > highest) revert BadReservePrice(price);
        }
        _checkParties(sheet, reserve, RESERVE_TAG);
        // These rows have no trades in them, so what they sold and bought is reserve.
        rows.addTrades(sheet.tally.rows, reserve);
        for (uint256 i; i < rows.length; ++i) {
            (Row memory row, int256 limitWh) = (rows[i], _limitWhUp(sheet, i));
            if (row.scheduledWh + row.soldWh > limitWh || row.scheduledWh - row.boughtWh < -limitWh) {
                revert ReserveBeyondConnection(row.member);
            }
        }
    }

    /// @dev Rows rise, so none is paid twice. No order moves a member further than from full import to
    /// full export.
    function _checkRedispatch(Sheet memory sheet, bytes calldata orders, int256 cap) private pure {
        uint256 count = orders.count(Codec.REDISPATCH);
        uint256 lowestRow = sheet.tally.rows;
        for (uint256 i; i < count; ++i) {
            (uint256 row, int256 energyWh, int256 price) = orders.redispatch(i);
            if (row < lowestRow || !_isHere(sheet, row)) revert BadRedispatch(row);
            int256 spanWh = 2 * _limitWhUp(sheet, row - sheet.tally.rows);
            if (energyWh == 0 || energyWh > spanWh || energyWh < -spanWh) revert BadRedispatch(row);
            if (price <= 0 || price > cap) revert BadRedispatchPrice(price);
            lowestRow = row + 1;
        }
    }

    /// @dev Each record has a party in this chunk. If the other is not, it must turn up in a chunk of its own.
    function _checkParties(Sheet memory sheet, bytes calldata trades, uint256 tag) private pure {
        for (uint256 i = trades.count(Codec.TRADE); i != 0;) {
            (uint256 seller, uint256 buyer,,) = trades.trade(--i);
            bool sellerHere = _isHere(sheet, seller);
            if (sellerHere != _isHere(sheet, buyer)) {
                sheet.tally.crossings.add(sheet.digest, tag + trades.record(Codec.TRADE, i), sellerHere);
            } else if (!sellerHere) {
                revert BadTrade(seller, buyer);
            }
        }
    }

    /// @dev What the connection of the chunk's `i`th row carries in the interval. Refuses a member that is
    /// unknown, suspended or removed.
    function _limitWhUp(Sheet memory sheet, uint256 i) private pure returns (int256) {
        uint256 connectionW = sheet.connectionsW.gathered(i);
        if (connectionW == NO_CONNECTION_LIMIT) return MAX_ENERGY_WH;
        if (connectionW == 0) revert InactiveMember(sheet.rows[i].member);
        unchecked {
            return int256((connectionW * sheet.schedule.lengthMinutes + 59) / 60);
        }
    }

    function _isHere(Sheet memory sheet, uint256 row) private pure returns (bool) {
        // A row before the chunk wraps round to one far beyond it.
        unchecked {
            return row - sheet.tally.rows < sheet.rows.length;
        }
    }

    function _buyers(Row[] memory rows, Chunk calldata chunk) private pure returns (uint256[] memory) {
        rows.addTrades(chunk.firstRow, chunk.reserve);
        uint256[] memory buyers = new uint256[](rows.length);
        uint256 count = 0;
        for (uint256 i; i < rows.length; ++i) {
            if (rows[i].boughtWh != 0) buyers[count++] = rows[i].member;
        }
        return Codec.truncate(buyers, count);
    }

    function _highestPrice(Schedule memory schedule) private pure returns (int256) {
        return schedule.importPrice - int256(uint256(schedule.gridFee));
    }
}
