// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {ACCOUNT_PAIRS, MAX_MEMBERS} from "../../contracts/Types.sol";
import {Codec, Row} from "../../contracts/libraries/Codec.sol";
import {vm} from "./support/Vm.sol";

/// @dev Each record is packed by the compiler, and stands between two others so that a misplaced read shows.
contract CodecTest {
    uint32[MAX_MEMBERS + 1] private _table;
    uint256[ACCOUNT_PAIRS] private _pairs;

    function testFuzz_rowsAndMeters(
        uint24 member,
        uint16 area,
        int32 scheduledWh,
        int32 netWh,
        uint32 rewardedWh,
        uint8 flag
    ) public view {
        Row[] memory rows = this.unpack(
            _between(abi.encodePacked(member, area, scheduledWh)),
            _between(abi.encodePacked(netWh, rewardedWh, flag))
        );
        Row memory expected;
        (expected.member, expected.area, expected.scheduledWh) = (member, area, scheduledWh);
        (expected.netWh, expected.rewardedWh, expected.estimated) = (netWh, int256(uint256(rewardedWh)), flag);
        vm.assertEq(rows.length, 3);
        vm.assertEq(abi.encode(rows[1]), abi.encode(expected));
    }

    function testFuzz_trade(uint24 seller, uint24 buyer, uint32 energyWh, int48 price) public view {
        bytes memory record = abi.encodePacked(seller, buyer, energyWh, price);
        vm.assertEq(
            this.middleTrade(_between(record)),
            abi.encode(seller, buyer, energyWh, price, uint128(bytes16(record)))
        );
    }

    function testFuzz_redispatch(uint24 row, int32 energyWh, int48 price) public view {
        vm.assertEq(
            this.middleRedispatch(_between(abi.encodePacked(row, energyWh, price))),
            abi.encode(row, energyWh, price)
        );
    }

    function testFuzz_shares(uint32 sellerWh, uint32 buyerWh) public view {
        vm.assertEq(
            this.middleShares(_between(abi.encodePacked(sellerWh, buyerWh))), abi.encode(sellerWh, buyerWh)
        );
    }

    /// @dev The chunk is rows 2 to 4 of 8.
    function testFuzz_addTrades(uint8[2][6] calldata parties, uint32[6] calldata energyWh, int48 price)
        public
        view
    {
        Row[] memory all = new Row[](8);
        bytes memory trades;
        uint256 outside;
        for (uint256 i; i < 6; ++i) {
            (uint24 seller, uint24 buyer) = (parties[i][0] % 8, parties[i][1] % 8);
            int256 wh = int256(uint256(energyWh[i]));
            trades = abi.encodePacked(trades, seller, buyer, energyWh[i], price);
            all[seller].soldWh += wh;
            all[seller].money += wh * price;
            all[buyer].boughtWh += wh;
            all[buyer].money -= wh * price;
            outside += (seller < 2 || seller > 4 ? 1 : 0) + (buyer < 2 || buyer > 4 ? 1 : 0);
        }
        (Row[] memory rows, uint256 elsewhere) = this.summed(new bytes(3 * Codec.ROW), trades);
        vm.assertEq(elsewhere, outside);
        for (uint256 i; i < 3; ++i) {
            vm.assertEq(abi.encode(rows[i]), abi.encode(all[i + 2]));
        }
    }

    function testFuzz_firstOutlier(uint8[4] calldata energyWh, int8[4] calldata price, int8 low, int8 high)
        public
        view
    {
        bytes memory trades;
        uint256 expected = 4;
        for (uint256 i = 4; i != 0;) {
            --i;
            trades = abi.encodePacked(type(uint48).max, uint32(energyWh[i]), int48(price[i]), trades);
            if (energyWh[i] == 0 || price[i] < low || price[i] > high) expected = i;
        }
        vm.assertEq(this.outlier(trades, low, high), expected);
    }

    function testFuzz_gather(uint24 first, uint32[12] calldata values) public {
        bytes memory rows;
        bytes memory expected;
        for (uint24 i; i < 12; ++i) {
            uint24 member = first ^ i;
            _table[member] = values[i];
            rows = abi.encodePacked(rows, member, type(uint48).max);
            expected = abi.encodePacked(expected, values[i]);
        }
        bytes memory gathered = this.gather(rows);
        vm.assertEq(gathered, expected);
        for (uint256 i; i < 12; ++i) {
            vm.assertEq(Codec.gathered(gathered, i), values[i]);
        }
    }

    function testFuzz_rewards(uint24 member, uint80 money) public view {
        Row[] memory rows = new Row[](4);
        (rows[0].member, rows[0].reward) = (1, 5);
        (rows[2].member, rows[2].reward) = (member, int256(uint256(money)) + 1);
        (rows[3].member, rows[3].reward) = (MAX_MEMBERS, 7);
        uint136 amount = (uint136(money) + 1) * 1e9;
        (bytes memory data, uint256 total) = Codec.packRewards(rows, 1e9);
        vm.assertEq(
            data, abi.encodePacked(uint24(1), uint136(5e9), member, amount, type(uint24).max, uint136(7e9))
        );
        vm.assertEq(total, amount + 12e9);
        vm.assertEq(this.middleReward(data), abi.encode(member, amount));
    }

    function testFuzz_topsLeaveTheirNeighbourAlone(uint24 id, int128 own, int128 other, bool earning) public {
        Codec.storeTop(_pairs, id, -1, true);
        Codec.storeTop(_pairs, id ^ 1, other >> 1, !earning);
        Codec.storeTop(_pairs, id, own >> 1, earning);
        vm.assertEq(_top(id), abi.encode(own >> 1, earning));
        vm.assertEq(_top(id ^ 1), abi.encode(other >> 1, !earning));
    }

    function test_refusesATopThatDoesNotFit() public {
        vm.expectPartialRevert(Codec.AccountOverflow.selector);
        this.storeTop(2 ** 126);
        vm.expectPartialRevert(Codec.AccountOverflow.selector);
        this.storeTop(-(2 ** 126) - 1);
    }

    function test_refusesMetersThatDoNotMatchTheRows() public {
        vm.expectPartialRevert(Codec.RaggedRecords.selector);
        this.unpack(new bytes(9), new bytes(18));
    }

    function test_truncates() public pure {
        vm.assertEq(Codec.truncate(new uint256[](5), 2).length, 2);
    }

    function unpack(bytes calldata data, bytes calldata meters) external pure returns (Row[] memory rows) {
        rows = Codec.toRows(data);
        Codec.addMeters(rows, meters);
    }

    function summed(bytes calldata data, bytes calldata trades)
        external
        pure
        returns (Row[] memory rows, uint256 elsewhere)
    {
        rows = Codec.toRows(data);
        elsewhere = Codec.addTrades(rows, 2, trades);
    }

    function outlier(bytes calldata trades, int256 low, int256 high) external pure returns (uint256) {
        return Codec.firstOutlier(trades, low, high);
    }

    function middleTrade(bytes calldata data) external pure returns (bytes memory) {
        (uint256 seller, uint256 buyer, int256 energyWh, int256 price) = Codec.trade(data, 1);
        return abi.encode(seller, buyer, energyWh, price, Codec.record(data, Codec.TRADE, 1));
    }

    function middleRedispatch(bytes calldata data) external pure returns (bytes memory) {
        (uint256 row, int256 energyWh, int256 price) = Codec.redispatch(data, 1);
        return abi.encode(row, energyWh, price);
    }

    function middleShares(bytes calldata data) external pure returns (bytes memory) {
        (int256 sellerWh, int256 buyerWh) = Codec.shares(data, 1);
        return abi.encode(sellerWh, buyerWh);
    }

    function middleReward(bytes calldata data) external pure returns (bytes memory) {
        (uint256 member, uint256 amount) = Codec.reward(data, 1);
        return abi.encode(member, amount);
    }

    function gather(bytes calldata rows) external view returns (bytes memory) {
        return Codec.gather(_table, rows);
    }

    function storeTop(int256 top) external {
        Codec.storeTop(_pairs, 1, top, false);
    }

    function _top(uint256 id) private view returns (bytes memory) {
        (int256 top, bool earning) = Codec.loadTop(_pairs, id);
        return abi.encode(top, earning);
    }

    function _between(bytes memory record) private pure returns (bytes memory) {
        bytes memory ones = new bytes(record.length);
        for (uint256 i; i < ones.length; ++i) {
            ones[i] = 0xff;
        }
        return bytes.concat(ones, record, ones);
    }
}
