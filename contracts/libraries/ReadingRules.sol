// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Chunk, Readings} from "../Types.sol";
import {Codec, Row} from "./Codec.sol";
import {Crossings} from "./Crossings.sol";

/// @notice What the chunks of the readings so far hand on to the next.
struct ReadingsTally {
    int64[] balanceWh; // for each area; 2^24 rows of 2^31 Wh fit
    Crossings crossings;
}

/// @notice Everything that readings must satisfy. Once all their chunks have passed, paying cannot fail.
library ReadingRules {
    using Codec for bytes;
    using Codec for Row[];

    error WrongReadingCount();
    error BadReading(uint256 member);
    error WrongReserveShare(uint256 member);
    error UnmatchedReserveShares();
    error WrongBalance(uint256 area);

    /// @notice Checks one chunk's readings and adds them to `tally`.
    /// @return rows The chunk's rows, with their readings.
    function checkChunk(
        ReadingsTally memory tally,
        Chunk calldata chunk,
        Readings calldata readings,
        bytes32 digest
    ) internal pure returns (Row[] memory rows) {
        rows = chunk.rows.toRows();
        if (
            readings.meters.count(Codec.METER) != rows.length
                || readings.shares.count(Codec.SHARES) != chunk.reserve.count(Codec.TRADE)
        ) revert WrongReadingCount();
        rows.addMeters(readings.meters);
        _checkMeters(tally.balanceWh, rows);
        if (chunk.reserve.length != 0) _checkShares(tally.crossings, chunk, readings, digest);
    }

    /// @notice The checks that need every chunk.
    function finish(ReadingsTally memory tally, Readings calldata readings) internal pure {
        if (!tally.crossings.matched()) revert UnmatchedReserveShares();
        for (uint256 area; area < tally.balanceWh.length; ++area) {
            if (tally.balanceWh[area] != readings.balanceWh[area]) revert WrongBalance(area);
        }
    }

    function _checkMeters(int64[] memory balanceWh, Row[] memory rows) private pure {
        for (uint256 i; i < rows.length; ++i) {
            Row memory row = rows[i];
            if (row.estimated > 1) revert BadReading(row.member);
            if (row.rewardedWh != 0 && row.rewardedWh > row.netWh) revert BadReading(row.member);
            unchecked {
                balanceWh[row.area] += int64(row.netWh);
            }
        }
    }

    /// @dev Each side of a reserve contract is checked in its own party's chunk, and `crossings` shows that
    /// both saw the same pair of shares.
    function _checkShares(
        Crossings memory crossings,
        Chunk calldata chunk,
        Readings calldata readings,
        bytes32 digest
    ) private pure {
        Row[] memory rows = chunk.rows.toRows();
        rows.addMeters(readings.meters);
        // These rows have no trades in them, so what they sold and bought is reserve.
        rows.addTrades(chunk.firstRow, chunk.reserve);
        for (uint256 i = chunk.reserve.count(Codec.TRADE); i != 0;) {
            (bool sellerHere, bool buyerHere) = _checkContract(rows, chunk, readings.shares, --i);
            if (sellerHere == buyerHere) continue;
            uint256 record = chunk.reserve.record(Codec.TRADE, i) * 2 ** 64;
            crossings.add(digest, record + readings.shares.record(Codec.SHARES, i), sellerHere);
        }
    }

    function _checkContract(Row[] memory rows, Chunk calldata chunk, bytes calldata shares, uint256 i)
        private
        pure
        returns (bool, bool)
    {
        (uint256 seller, uint256 buyer, int256 sizeWh,) = chunk.reserve.trade(i);
        // A row before the chunk wraps round to one far beyond it.
        unchecked {
            (seller, buyer) = (seller - chunk.firstRow, buyer - chunk.firstRow);
        }
        (int256 sellerWh, int256 buyerWh) = shares.shares(i);
        if (seller < rows.length) _checkShare(rows[seller], true, sizeWh, sellerWh);
        if (buyer < rows.length) _checkShare(rows[buyer], false, sizeWh, buyerWh);
        return (seller < rows.length, buyer < rows.length);
    }

    /// @dev A seller's surplus, or a buyer's shortfall, is shared among its contracts by size, rounded down.
    function _checkShare(Row memory row, bool seller, int256 sizeWh, int256 claimedWh) private pure {
        int256 excessWh = row.netWh - row.scheduledWh;
        (int256 availableWh, int256 contractedWh) =
            seller ? (excessWh, row.soldWh) : (-excessWh, row.boughtWh);
        if (availableWh < 0) availableWh = 0;
        if (availableWh > contractedWh) availableWh = contractedWh;
        if (claimedWh != sizeWh * availableWh / contractedWh) revert WrongReserveShare(row.member);
    }
}
