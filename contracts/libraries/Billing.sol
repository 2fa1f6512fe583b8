// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Chunk, Readings, Schedule} from "../Types.sol";
import {Codec, Row} from "./Codec.sol";
import {Reward} from "./Reward.sol";

/// @notice The money that the three accounts which are not members' receive.
struct Takings {
    int256 supplier;
    int256 dso;
    int256 issuer;
}

/// @notice Each member's bill and reward, from a chunk that has passed `ScheduleRules` and `ReadingRules`.
library Billing {
    using Codec for bytes;
    using Codec for Row[];

    function rewardRates(Schedule memory schedule, Readings calldata readings)
        internal
        pure
        returns (int256[] memory rates)
    {
        rates = new int256[](schedule.a.length);
        for (uint256 area; area < rates.length; ++area) {
            rates[area] = Reward.rateDown(schedule.q, schedule.a[area], readings.balanceWh[area]);
        }
    }

    /// @notice Sets each row's `money` (trades, supplier and services together) and `reward`.
    /// @param rows The chunk's, with their readings and no trade yet.
    function bill(
        Row[] memory rows,
        Schedule memory schedule,
        Chunk calldata chunk,
        Readings calldata readings,
        int256 callPrice
    ) internal pure returns (Takings memory takings) {
        rows.addTrades(chunk.firstRow, chunk.trades);
        _billReserve(rows, chunk, readings.shares, callPrice);
        takings = _billMeters(rows, schedule, rewardRates(schedule, readings));
        takings.dso -= _billRedispatch(rows, chunk);
    }

    /// @notice Leaves in `rows` and `takings` what a correction still has to book. A reward that was too high
    /// is already in the wallet, so the member's account gives the excess to the issuer's.
    function subtract(Row[] memory rows, Takings memory takings, Row[] memory paidRows, Takings memory paid)
        internal
        pure
    {
        takings.supplier -= paid.supplier;
        takings.dso -= paid.dso;
        for (uint256 i; i < rows.length; ++i) {
            Row memory row = rows[i];
            row.money -= paidRows[i].money;
            row.reward -= paidRows[i].reward;
            if (row.reward < 0) {
                row.money += row.reward;
                takings.issuer -= row.reward;
                row.reward = 0;
            }
        }
    }

    /// @dev Capacity is paid in full. The lesser of the two sides' shares is called, as one more trade.
    function _billReserve(Row[] memory rows, Chunk calldata chunk, bytes calldata shares, int256 callPrice)
        private
        pure
    {
        for (uint256 i = chunk.reserve.count(Codec.TRADE); i != 0;) {
            int256 calledWh = _calledWh(shares, --i);
            (uint256 seller, uint256 buyer, int256 money) = _capacity(chunk.reserve, i);
            money += calledWh * callPrice;
            _exchange(rows, chunk, seller, buyer, calledWh, money);
        }
    }

    function _exchange(
        Row[] memory rows,
        Chunk calldata chunk,
        uint256 seller,
        uint256 buyer,
        int256 energyWh,
        int256 money
    ) private pure {
        // A row before the chunk wraps round to one far beyond it.
        unchecked {
            (seller, buyer) = (seller - chunk.firstRow, buyer - chunk.firstRow);
            if (seller < rows.length) {
                rows[seller].soldWh += energyWh;
                rows[seller].money += money;
            }
            if (buyer < rows.length) {
                rows[buyer].boughtWh += energyWh;
                rows[buyer].money -= money;
            }
        }
    }

    /// @dev The supplier's bill for what was not traded locally, the buyer's grid fee, and the reward.
    function _billMeters(Row[] memory rows, Schedule memory schedule, int256[] memory rates)
        private
        pure
        returns (Takings memory)
    {
        (int256 importPrice, int256 exportPrice) = (schedule.importPrice, schedule.exportPrice);
        int256 gridFee = int256(uint256(schedule.gridFee));
        (int256 supplier, int256 dso) = (0, 0);
        for (uint256 i; i < rows.length; ++i) {
            Row memory row = rows[i];
            unchecked {
                int256 surplusWh = row.netWh - row.soldWh + row.boughtWh;
                int256 earned = surplusWh * (surplusWh > 0 ? exportPrice : importPrice);
                int256 fee = row.boughtWh * gridFee;
                row.money += earned - fee;
                supplier -= earned;
                dso += fee;
                if (row.rewardedWh != 0) row.reward = row.rewardedWh * rates[row.area];
            }
        }
        return Takings({supplier: supplier, dso: dso, issuer: 0});
    }

    /// @dev An order covers the last `orderedWh` of the schedule, and is paid as far as the meter got into it.
    function _billRedispatch(Row[] memory rows, Chunk calldata chunk) private pure returns (int256 paid) {
        for (uint256 i = chunk.redispatch.count(Codec.REDISPATCH); i != 0;) {
            (uint256 index, int256 orderedWh, int256 price) = chunk.redispatch.redispatch(--i);
            Row memory row = rows[index - chunk.firstRow];
            int256 movedWh = row.netWh - (row.scheduledWh - orderedWh);
            if (orderedWh < 0) (orderedWh, movedWh) = (-orderedWh, -movedWh);
            if (movedWh <= 0) continue;
            int256 money = price * (movedWh < orderedWh ? movedWh : orderedWh);
            row.money += money;
            paid += money;
        }
    }

    function _capacity(bytes calldata reserve, uint256 i)
        private
        pure
        returns (uint256, uint256, int256 money)
    {
        (uint256 seller, uint256 buyer, int256 capacityWh, int256 price) = reserve.trade(i);
        return (seller, buyer, capacityWh * price);
    }

    function _calledWh(bytes calldata shares, uint256 i) private pure returns (int256) {
        (int256 sellerWh, int256 buyerWh) = shares.shares(i);
        return sellerWh < buyerWh ? sellerWh : buyerWh;
    }
}
