// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Registry} from "./Registry.sol";
import {Caps, Chunk, SLOT_SECONDS, Schedule} from "./Types.sol";
import {Codec} from "./libraries/Codec.sol";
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

    /// @dev One chunk under check. Its arrays have an entry for each of the chunk's rows.
    struct Sheet {
        bytes32 digest;
        uint256 firstRow;
        uint256 rows;
        int256[] limitWh;
        int256[] soldWh;
        int256[] boughtWh;
        Crossings crossings;
    }

    /// @dev Every chunk pays for every area, and must still fit in a transaction.
    uint256 private constant MAX_AREAS = 1024;
    uint256 private constant RESERVE_TAG = 1 << 128;

    Registry private immutable _registry;

    error BadLength(uint256 lengthMinutes);
    error BadStart(uint256 start);
    error BadTariff();
    error TooManyAreas(uint256 areas);
    error QAboveCap(uint256 q, uint256 cap);
    error RowsNotConsecutive(uint256 expectedRow);
    error NotEmpty();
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
    /// @return buyers The members who buy locally, unless no member has a credit limit.
    function check(
        ScheduleTally memory tally,
        Schedule memory schedule,
        Chunk calldata chunk,
        bytes32 digest,
        Caps memory caps
    ) external view returns (ScheduleTally memory, uint256[] memory buyers) {
        if (chunk.index == 0) _checkTerms(schedule, caps);
        if (chunk.firstRow != tally.rows) revert RowsNotConsecutive(tally.rows);
        if (tally.mustBeEmpty && chunk.trades.length + chunk.reserve.length + chunk.redispatch.length != 0) {
            revert NotEmpty();
        }
        Sheet memory sheet = _sheet(digest, tally, _registry.limitsWhUp(chunk.rows, schedule.lengthMinutes));
        _checkTrades(sheet, tally, schedule, chunk.trades);
        _checkRows(sheet, tally, schedule.a.length, chunk.rows);
        _checkRedispatch(sheet, chunk.redispatch, caps.redispatchPrice);
        if (chunk.reserve.length != 0) _checkReserve(_sheet(digest, tally, sheet.limitWh), schedule, chunk);
        tally.rows += uint32(sheet.rows);
        if (chunk.index == schedule.chunks.length - 1) _finish(tally, schedule);
        if (_registry.creditLimitCount() != 0) buyers = _buyers(sheet, chunk.rows);
        return (tally, buyers);
    }

    function _checkTerms(Schedule memory schedule, Caps memory caps) private pure {
        uint256 length = schedule.lengthMinutes;
        if (length != 5 && length != 15 && length != 30 && length != 60) revert BadLength(length);
        // Not a multiple of the length: local hours start at :30 or :15 UTC in some countries.
        if (schedule.start % SLOT_SECONDS != 0) revert BadStart(schedule.start);
        if (schedule.exportPrice > schedule.importPrice) revert BadTariff();
        if (schedule.a.length > MAX_AREAS) revert TooManyAreas(schedule.a.length);
        if (schedule.q > caps.q) revert QAboveCap(schedule.q, caps.q);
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
        tally.callPrice = int56(price);
    }

    function _checkTrades(
        Sheet memory sheet,
        ScheduleTally memory tally,
        Schedule memory schedule,
        bytes calldata trades
    ) private pure {
        (int256 lowest, int256 highest) = (schedule.exportPrice, _highestPrice(schedule));
        (int256 tradedWh, int256 tradedMoney) = (tally.tradedWh, tally.tradedMoney);
        for (uint256 i = trades.count(Codec.TRADE); i != 0;) {
            unchecked {
                (int256 ownSaleWh, int256 price) = _addTrade(sheet, trades.record(Codec.TRADE, --i));
                if (price < lowest || price > highest) revert PriceOutsideBand(price);
                tradedWh += ownSaleWh;
                tradedMoney += ownSaleWh * price;
            }
        }
        // `_checkRows` holds each of at most 2^24 rows to 2^31 Wh, or reverts: 2^55 Wh and 2^102 in money.
        (tally.tradedWh, tally.tradedMoney) = (int64(tradedWh), int120(tradedMoney));
    }

    function _checkRows(Sheet memory sheet, ScheduleTally memory tally, uint256 areas, bytes calldata rows)
        private
        pure
    {
        uint256 lastMember = tally.lastMember;
        for (uint256 i; i < sheet.rows; ++i) {
            (uint256 member, uint256 area, int256 scheduledWh) = rows.row(i);
            if (member <= lastMember) revert MembersNotRising(member);
            if (area >= areas) revert UnknownArea(member);
            lastMember = member;
            (int256 alongWh, int256 againstWh) = (sheet.soldWh[i], sheet.boughtWh[i]);
            unchecked {
                if (scheduledWh < 0) (scheduledWh, alongWh, againstWh) = (-scheduledWh, againstWh, alongWh);
            }
            if (scheduledWh > sheet.limitWh[i]) revert BeyondConnection(member);
            if (alongWh != 0 && againstWh != 0) revert BuysAndSells(member);
            if (alongWh > scheduledWh || againstWh != 0) revert TradesBeyondSchedule(member);
        }
        tally.lastMember = uint32(lastMember);
    }

    /// @dev A seller must be able to deliver all that may be called, and a buyer to fall short by all that it
    /// covers. Capacity costs at most the width of the price band, which is the most that a call can save.
    function _checkReserve(Sheet memory sheet, Schedule memory schedule, Chunk calldata chunk) private pure {
        int256 highest = _highestPrice(schedule) - schedule.exportPrice;
        for (uint256 i = chunk.reserve.count(Codec.TRADE); i != 0;) {
            (, int256 price) = _addTrade(sheet, RESERVE_TAG + chunk.reserve.record(Codec.TRADE, --i));
            if (price < 0 || price > highest) revert BadReservePrice(price);
        }
        for (uint256 i; i < sheet.rows; ++i) {
            (uint256 member,, int256 scheduledWh) = chunk.rows.row(i);
            int256 limitWh = sheet.limitWh[i];
            if (scheduledWh + sheet.soldWh[i] > limitWh || scheduledWh - sheet.boughtWh[i] < -limitWh) {
                revert ReserveBeyondConnection(member);
            }
        }
    }

    /// @dev Rows rise, so none is paid twice. No order moves a member further than from full import to full export.
    function _checkRedispatch(Sheet memory sheet, bytes calldata orders, uint48 cap) private pure {
        uint256 count = orders.count(Codec.REDISPATCH);
        uint256 lowestRow = sheet.firstRow;
        for (uint256 i; i < count; ++i) {
            (uint256 row, int256 energyWh, int256 price) = orders.redispatch(i);
            if (row < lowestRow || row >= sheet.firstRow + sheet.rows) revert BadRedispatch(row);
            int256 spanWh = 2 * sheet.limitWh[row - sheet.firstRow];
            if (energyWh == 0 || energyWh > spanWh || energyWh < -spanWh) revert BadRedispatch(row);
            if (price <= 0 || price > int256(uint256(cap))) revert BadRedispatchPrice(price);
            lowestRow = row + 1;
        }
    }

    /// @dev Adds a trade or reserve contract to whichever of its parties are in the chunk.
    /// @return ownSaleWh Its energy if the seller is here, so that it counts once over all chunks.
    function _addTrade(Sheet memory sheet, uint256 record) private pure returns (int256 ownSaleWh, int256) {
        (uint256 seller, uint256 buyer, int256 energyWh, int256 price) = Codec.trade(record);
        // A row before the chunk wraps round to one far beyond it.
        unchecked {
            bool sellerHere = seller - sheet.firstRow < sheet.rows;
            bool buyerHere = buyer - sheet.firstRow < sheet.rows;
            if (seller == buyer || energyWh == 0 || !(sellerHere || buyerHere)) {
                revert BadTrade(seller, buyer);
            }
            if (sellerHere) sheet.soldWh[seller - sheet.firstRow] += ownSaleWh = energyWh;
            if (buyerHere) sheet.boughtWh[buyer - sheet.firstRow] += energyWh;
            if (sellerHere != buyerHere) sheet.crossings.add(sheet.digest, record, sellerHere);
        }
        return (ownSaleWh, price);
    }

    function _buyers(Sheet memory sheet, bytes calldata rows) private pure returns (uint256[] memory) {
        uint256[] memory buyers = new uint256[](sheet.rows);
        uint256 count = 0;
        for (uint256 i; i < sheet.rows; ++i) {
            if (sheet.boughtWh[i] != 0) (buyers[count++],,) = rows.row(i);
        }
        return Codec.truncate(buyers, count);
    }

    function _sheet(bytes32 digest, ScheduleTally memory tally, int256[] memory limitWh)
        private
        pure
        returns (Sheet memory)
    {
        return Sheet({
            digest: digest,
            firstRow: tally.rows,
            rows: limitWh.length,
            limitWh: limitWh,
            soldWh: new int256[](limitWh.length),
            boughtWh: new int256[](limitWh.length),
            crossings: tally.crossings
        });
    }

    function _highestPrice(Schedule memory schedule) private pure returns (int256) {
        return schedule.importPrice - int256(uint256(schedule.gridFee));
    }
}
