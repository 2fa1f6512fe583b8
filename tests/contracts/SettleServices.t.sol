// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {DSO_ACCOUNT} from "../../contracts/Types.sol";
import {ReadingRules} from "../../contracts/libraries/ReadingRules.sol";
import {Fixture} from "./support/Fixture.sol";
import {vm} from "./support/Vm.sol";

contract SettleServicesTest is Fixture {
    function test_calledReserveIsOneMoreTradeAtTheMeanPrice() public {
        _reserveInterval();
        draft.shares(0, 300, 400);
        draft.shares(1, 300, 400);
        draft.settleAll();
        // 300 Wh are called at 0.2. Member 1 pays 0.005 for capacity and imports the other 100 Wh.
        assertAccount(1, 0.2 ether - 0.005 ether - 0.06 ether - 0.03 ether, 0);
        assertAccount(3, 0.005 ether + 0.06 ether, 0);
    }

    function test_theMeanPriceIsRoundedDownBelowZeroToo() public {
        draft.setTariff(0, -10, 0);
        draft.row(1, 0, 3);
        draft.row(2, 0, -3);
        draft.trade(0, 0, 1, 2, -1);
        draft.trade(0, 0, 1, 1, -2);
        draft.commit(0);
        vm.assertEq(int256(interval().callPrice), -2);
    }

    function test_withNoTradeReserveIsCalledAtTheImportPriceLessTheFee() public {
        draft.setTariff(300_000, 50_000, 20_000);
        draft.commit(0);
        vm.assertEq(int256(interval().callPrice), 280_000);
    }

    function test_refusesAWrongSellersShare() public {
        _reserveInterval();
        draft.shares(0, 301, 400);
        draft.shares(1, 301, 400);
        draft.settle(0);
        expect(ReadingRules.WrongReserveShare.selector, 3);
        draft.settle(1);
    }

    function test_refusesAWrongBuyersShare() public {
        _reserveInterval();
        draft.shares(0, 300, 399);
        expect(ReadingRules.WrongReserveShare.selector, 1);
        draft.settle(0);
    }

    function test_refusesSharesOnWhichTwoChunksDisagree() public {
        _reserveInterval();
        draft.shares(0, 0, 400);
        draft.shares(1, 300, 400);
        draft.settle(0);
        expect(ReadingRules.UnmatchedReserveShares.selector);
        draft.settle(1);
    }

    function test_refusesMissingShares() public {
        _reserveInterval();
        expect(ReadingRules.WrongReadingCount.selector);
        draft.settle(0);
    }

    function test_redispatchIsPaidAsFarAsTheMeterShowsIt() public {
        draft.setTariff(0, 0, 0);
        int32[4] memory orderedWh = [int32(400), 400, 400, -400];
        int32[4] memory netWh = [int32(2000), 700, 500, 1100];
        for (uint24 i; i < 4; ++i) {
            draft.row(i + 1, 0, 1000);
            draft.redispatch(0, i, orderedWh[i], 100_000);
            draft.meter(0, 0, netWh[i], 0, 0);
        }
        draft.commit(0);
        draft.settle(0);
        assertAccount(1, 0.04 ether, 0);
        assertAccount(2, 0.01 ether, 0);
        assertAccount(3, 0, 0);
        assertAccount(4, 0.03 ether, 0);
        assertAccount(DSO_ACCOUNT, -0.08 ether, 0);
    }

    /// @dev Member 1 falls 400 Wh short, and holds 500 Wh of reserve from member 3, who has 300 Wh to spare.
    function _reserveInterval() private {
        draft.row(1, 0, 1000);
        draft.row(2, 0, -1000);
        draft.nextChunk();
        draft.row(3, 0, 0);
        draft.trade(0, 0, 1, 500, 100_000);
        draft.trade(0, 0, 1, 500, 300_000);
        draft.reserve(0, 2, 0, 500, 10_000);
        draft.reserve(1, 2, 0, 500, 10_000);
        draft.commitAll();
        draft.meter(0, 0, 600, 0, 0);
        draft.meter(0, 0, -1000, 0, 0);
        draft.meter(1, 0, 300, 0, 0);
    }
}
