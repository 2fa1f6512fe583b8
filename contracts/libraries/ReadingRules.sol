// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Chunk, Readings} from "../Types.sol";
import {Codec} from "./Codec.sol";
import {Crossings} from "./Crossings.sol";

/// @notice What the chunks of the readings so far hand on to the next.
struct ReadingsTally {
    int64[] balanceWh; // for each area; 2^24 rows of 2^31 Wh fit
    Crossings crossings;
}

/// @notice Everything that readings must satisfy. Once all their chunks have passed, paying cannot fail.
library ReadingRules {
    using Codec for bytes;

    error WrongReadingCount();
    error BadReading(uint256 member);
    error WrongReserveShare(uint256 member);
    error UnmatchedReserveShares();
    error WrongBalance(uint256 area);

    /// @notice Checks one chunk's readings and adds them to `tally`.
    function checkChunk(
        ReadingsTally memory tally,
        Chunk calldata chunk,
        Readings calldata readings,
        bytes32 digest
    ) internal pure {
        if (
            readings.meters.count(Codec.METER) != chunk.rows.count(Codec.ROW)
                || readings.shares.count(Codec.SHARES) != chunk.reserve.count(Codec.TRADE)
        ) revert WrongReadingCount();
        _checkMeters(tally.balanceWh, chunk.rows, readings.meters);
        if (chunk.reserve.length != 0) {
            _checkShares(tally.crossings, chunk, readings, digest, true);
            _checkShares(tally.crossings, chunk, readings, digest, false);
        }
    }

    /// @notice The checks that need every chunk.
    function finish(ReadingsTally memory tally, Readings calldata readings) internal pure {
        if (!tally.crossings.matched()) revert UnmatchedReserveShares();
        for (uint256 area; area < tally.balanceWh.length; ++area) {
            if (tally.balanceWh[area] != readings.balanceWh[area]) revert WrongBalance(area);
        }
    }

    function _checkMeters(int64[] memory balanceWh, bytes calldata rows, bytes calldata meters) private pure {
        uint256 count = rows.count(Codec.ROW);
        for (uint256 i; i < count; ++i) {
            (uint256 member, uint256 area,) = rows.row(i);
            (int256 netWh, int256 rewardedWh, uint256 estimated) = meters.meter(i);
            if (estimated > 1 || (rewardedWh != 0 && rewardedWh > netWh)) revert BadReading(member);
            unchecked {
                balanceWh[area] += int64(netWh);
            }
        }
    }

    /// @dev Checks the sellers' or the buyers' side of each reserve contract whose party is in the chunk. A
    /// seller's surplus, or a buyer's shortfall, is shared among its contracts by size, rounded down. The
    /// other side is checked in its own chunk, and `crossings` shows that both saw the same pair of shares.
    function _checkShares(
        Crossings memory crossings,
        Chunk calldata chunk,
        Readings calldata readings,
        bytes32 digest,
        bool sellers
    ) private pure {
        int256[] memory contractedWh = new int256[](chunk.rows.count(Codec.ROW));
        uint256 count = chunk.reserve.count(Codec.TRADE);
        for (uint256 i; i < count; ++i) {
            (uint256 row, int256 energyWh) = _party(chunk, i, sellers);
            if (row < contractedWh.length) contractedWh[row] += energyWh;
        }
        for (uint256 i; i < count; ++i) {
            if (!_checkShare(chunk, readings, contractedWh, i, sellers)) continue;
            uint256 record =
                chunk.reserve.record(Codec.TRADE, i) << 64 | readings.shares.record(Codec.SHARES, i);
            crossings.add(digest, record, sellers);
        }
    }

    /// @return Whether the party is in this chunk.
    function _checkShare(
        Chunk calldata chunk,
        Readings calldata readings,
        int256[] memory contractedWh,
        uint256 i,
        bool seller
    ) private pure returns (bool) {
        (uint256 row, int256 shareWh) = _party(chunk, i, seller);
        if (row >= contractedWh.length) return false;
        (uint256 member, int256 availableWh) = _deviation(chunk, readings, row, seller);
        if (availableWh < contractedWh[row]) shareWh = shareWh * availableWh / contractedWh[row];
        (int256 sellerWh, int256 buyerWh) = readings.shares.shares(i);
        if ((seller ? sellerWh : buyerWh) != shareWh) revert WrongReserveShare(member);
        return true;
    }

    /// @dev How far a row's meter is above its schedule, or below it; never negative.
    function _deviation(Chunk calldata chunk, Readings calldata readings, uint256 row, bool above)
        private
        pure
        returns (uint256 member, int256 energyWh)
    {
        int256 scheduledWh;
        (member,, scheduledWh) = chunk.rows.row(row);
        (int256 netWh,,) = readings.meters.meter(row);
        energyWh = above ? netWh - scheduledWh : scheduledWh - netWh;
        if (energyWh < 0) energyWh = 0;
    }

    /// @dev A contract's seller or buyer, counted from the chunk's first row, and its size.
    function _party(Chunk calldata chunk, uint256 i, bool seller) private pure returns (uint256, int256) {
        (uint256 sellerRow, uint256 buyerRow, int256 energyWh,) = chunk.reserve.trade(i);
        // A row before the chunk wraps round to one far beyond it.
        unchecked {
            return ((seller ? sellerRow : buyerRow) - chunk.firstRow, energyWh);
        }
    }
}
