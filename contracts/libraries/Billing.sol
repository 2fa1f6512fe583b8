// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Chunk, Readings, Schedule} from "../Types.sol";
import {Codec} from "./Codec.sol";
import {Reward} from "./Reward.sol";

/// @notice Money owed for one chunk. The arrays have an entry for each row.
struct Bills {
    int256[] account; // trades, supplier and services together
    int256[] reward;
    int256 supplier; // what the other accounts receive from these rows
    int256 dso;
    int256 issuer;
}

/// @notice Each member's bill and reward, from a chunk that has passed `ScheduleRules` and `ReadingRules`.
/// @dev Arithmetic is unchecked: each term is an energy times a price, under 2^81. A row before the chunk
/// wraps round to one far beyond it.
library Billing {
    using Codec for bytes;

    struct Sheet {
        uint256 firstRow;
        int256 gridFee;
        int256[] soldWh; // less bought; called reserve included
        int256[] account;
        int256 dso;
    }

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

    function bill(
        Schedule memory schedule,
        Chunk calldata chunk,
        Readings calldata readings,
        int256 callPrice
    ) internal pure returns (Bills memory bills) {
        uint256 rows = chunk.rows.count(Codec.ROW);
        Sheet memory sheet = Sheet({
            firstRow: chunk.firstRow,
            gridFee: int256(uint256(schedule.gridFee)),
            soldWh: new int256[](rows),
            account: new int256[](rows),
            dso: 0
        });
        _billTrades(sheet, chunk.trades);
        _billReserve(sheet, chunk.reserve, readings.shares, callPrice);
        _billRedispatch(sheet, chunk, readings.meters);
        bills.supplier = _billSupplier(sheet, readings.meters, schedule.importPrice, schedule.exportPrice);
        bills.reward = _rewards(chunk.rows, readings.meters, rewardRates(schedule, readings));
        (bills.account, bills.dso) = (sheet.account, sheet.dso);
    }

    /// @notice Leaves in `bills` what a correction still has to book. A reward that was too high is already
    /// in the wallet, so the member's account gives the excess to the issuer's.
    function subtract(Bills memory bills, Bills memory paid) internal pure {
        bills.supplier -= paid.supplier;
        bills.dso -= paid.dso;
        for (uint256 i; i < bills.account.length; ++i) {
            int256 growth = bills.reward[i] - paid.reward[i];
            int256 excess = growth < 0 ? -growth : int256(0);
            bills.reward[i] = growth + excess;
            bills.account[i] -= paid.account[i] + excess;
            bills.issuer += excess;
        }
    }

    function _billTrades(Sheet memory sheet, bytes calldata trades) private pure {
        uint256 count = trades.count(Codec.TRADE);
        for (uint256 i; i < count; ++i) {
            (uint256 seller, uint256 buyer, int256 energyWh, int256 price) = trades.trade(i);
            unchecked {
                _exchange(sheet, seller, buyer, energyWh, energyWh * price);
            }
        }
    }

    /// @dev Capacity is paid in full. The lesser of the two sides' shares is called, as one more trade.
    function _billReserve(Sheet memory sheet, bytes calldata reserve, bytes calldata shares, int256 callPrice)
        private
        pure
    {
        for (uint256 i = reserve.count(Codec.TRADE); i != 0;) {
            int256 calledWh = _called(shares, --i);
            (uint256 seller, uint256 buyer, int256 capacityWh, int256 price) = reserve.trade(i);
            _exchange(sheet, seller, buyer, calledWh, capacityWh * price + calledWh * callPrice);
        }
    }

    /// @dev An order covers the last `orderedWh` of the schedule, and is paid as far as the meter got into it.
    function _billRedispatch(Sheet memory sheet, Chunk calldata chunk, bytes calldata meters) private pure {
        for (uint256 i = chunk.redispatch.count(Codec.REDISPATCH); i != 0;) {
            (uint256 row, int256 orderedWh, int256 price) = chunk.redispatch.redispatch(--i);
            row -= sheet.firstRow;
            (int256 movedWh,,) = meters.meter(row);
            (,, int256 scheduledWh) = chunk.rows.row(row);
            movedWh -= scheduledWh - orderedWh;
            if (orderedWh < 0) (orderedWh, movedWh) = (-orderedWh, -movedWh);
            if (movedWh <= 0) continue;
            if (movedWh > orderedWh) movedWh = orderedWh;
            sheet.account[row] += movedWh * price;
            sheet.dso -= movedWh * price;
        }
    }

    function _billSupplier(Sheet memory sheet, bytes calldata meters, int256 importPrice, int256 exportPrice)
        private
        pure
        returns (int256 supplier)
    {
        (int256[] memory account, int256[] memory soldWh) = (sheet.account, sheet.soldWh);
        for (uint256 i; i < account.length; ++i) {
            (int256 surplusWh,,) = meters.meter(i);
            unchecked {
                surplusWh -= soldWh[i];
                if (surplusWh == 0) continue;
                int256 money = surplusWh * (surplusWh > 0 ? exportPrice : importPrice);
                account[i] += money;
                supplier -= money;
            }
        }
    }

    function _rewards(bytes calldata rows, bytes calldata meters, int256[] memory rates)
        private
        pure
        returns (int256[] memory reward)
    {
        reward = new int256[](rows.count(Codec.ROW));
        for (uint256 i; i < reward.length; ++i) {
            (, int256 rewardedWh,) = meters.meter(i);
            if (rewardedWh == 0) continue;
            (, uint256 area,) = rows.row(i);
            unchecked {
                reward[i] = rewardedWh * rates[area];
            }
        }
    }

    /// @dev Energy goes from seller to buyer and money comes back, for whichever of them are in the chunk.
    function _exchange(Sheet memory sheet, uint256 seller, uint256 buyer, int256 energyWh, int256 money)
        private
        pure
    {
        (int256[] memory account, int256[] memory soldWh) = (sheet.account, sheet.soldWh);
        unchecked {
            seller -= sheet.firstRow;
            buyer -= sheet.firstRow;
            if (seller < account.length) {
                soldWh[seller] += energyWh;
                account[seller] += money;
            }
            if (buyer < account.length) {
                int256 fee = energyWh * sheet.gridFee;
                soldWh[buyer] -= energyWh;
                account[buyer] -= money + fee;
                sheet.dso += fee;
            }
        }
    }

    function _called(bytes calldata shares, uint256 i) private pure returns (int256) {
        (int256 sellerWh, int256 buyerWh) = shares.shares(i);
        return sellerWh < buyerWh ? sellerWh : buyerWh;
    }
}
