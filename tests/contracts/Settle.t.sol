// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Status} from "../../contracts/Registry.sol";
import {Role} from "../../contracts/Roles.sol";
import {Settlement} from "../../contracts/Settlement.sol";
import {Caps, DSO_ACCOUNT, SUPPLIER_ACCOUNT, Stage} from "../../contracts/Types.sol";
import {ReadingRules} from "../../contracts/libraries/ReadingRules.sol";
import {Fixture} from "./support/Fixture.sol";
import {ADMIN, STRANGER, vm} from "./support/Vm.sol";

contract SettleTest is Fixture {
    function test_booksTheBillsAndMintsTheReward() public {
        settleThreeHomes(false);
        assertAccount(1, 0.345 ether, 0);
        assertAccount(2, -0.2025 ether, 0);
        assertAccount(3, -0.185 ether, 0);
        assertAccount(SUPPLIER_ACCOUNT, 0.0425 ether, 0);
        vm.assertEq(token.balanceOf(wallet(1)), 0.13965 ether);
        vm.assertEq(settlement.rewardsMinted(), 0.13965 ether);
        vm.assertEq(interval().readings, draft.readingsDigest());
        assertStage(Stage.Settled, 0);
    }

    function test_theBuyerPaysTheGridFeeToTheDso() public {
        draft.setTariff(300_000, 50_000, 20_000);
        settleThreeHomes(false);
        assertAccount(1, 0.345 ether, 0);
        assertAccount(2, -0.2175 ether, 0);
        assertAccount(DSO_ACCOUNT, 0.03 ether, 0);
    }

    function test_eachAreaHasItsOwnRate() public {
        draft.addArea(1e18);
        draft.row(1, 0, 0);
        draft.row(2, 0, 0);
        draft.row(3, 1, 0);
        draft.commit(0);
        draft.meter(0, 0, 1000, 600, 0);
        draft.meter(0, 0, -1000, 0, 0);
        draft.meter(0, 1, 1000, 1000, 0);
        draft.settle(0);
        vm.assertEq(token.balanceOf(wallet(1)), 0.06 ether);
        vm.assertEq(token.balanceOf(wallet(3)), 0.036787 ether); // 0.1 / e
    }

    function test_settlesWhateverBecameOfMembersAndCapsSinceTheSchedule() public {
        threeHomes(false);
        draft.commit(0);
        vm.prank(ADMIN);
        registry.setStatus(1, Status.Removed);
        vm.prank(ADMIN);
        registry.setStatus(2, Status.Suspended);
        vm.prank(ADMIN);
        registry.setLimits(3, 1, 0);
        vm.prank(ADMIN);
        settlement.setCaps(Caps(0, 0));
        threeReadings(false);
        draft.settle(0);
        assertAccount(2, -0.2025 ether, 0);
        vm.assertEq(token.balanceOf(wallet(1)), 0.13965 ether);
    }

    function test_halfCheckedReadingsGiveWayToOthers() public {
        threeHomes(true);
        draft.commitAll();
        draft.meter(0, 0, 9000, 0, 0);
        draft.meter(0, 0, 0, 0, 0);
        draft.settle(0);
        assertStage(Stage.Checking, 1);
        expect(ReadingRules.WrongReadingCount.selector);
        draft.settle(1);

        draft.reread(0);
        threeReadings(true);
        draft.settleAll();
        assertAccount(1, 0.345 ether, 0);
    }

    function test_refusesAnyoneButTheOracle() public {
        draft.commit(0);
        draft.sendAs(STRANGER);
        expectRoleNeeded(Role.Oracle);
        draft.settle(0);
    }

    function test_refusesReadingsWithoutASchedule() public {
        expectWrongStage(Stage.None);
        draft.settle(0);
    }

    function test_refusesReadingsForAnUnfinishedSchedule() public {
        threeHomes(true);
        draft.commit(0);
        expectWrongStage(Stage.Committing);
        draft.settle(0);
    }

    function test_refusesASecondSettlement() public {
        settleThreeHomes(false);
        expect(Settlement.WrongRevision.selector, 1);
        draft.settle(0);
    }

    function test_refusesReadingsThatTheDsoDidNotSign() public {
        draft.commit(0);
        draft.signWith(1);
        expect(Settlement.NotSignedByDso.selector);
        draft.settle(0);
    }

    function test_refusesAnAlteredReading() public {
        _ready(false);
        draft.freeze();
        draft.reread(0);
        draft.meter(0, 0, 1400, 1400, 0);
        draft.meter(0, 0, -700, 0, 0);
        draft.meter(0, 0, -800, 0, 1);
        expect(Settlement.WrongReadings.selector);
        draft.settle(0);
    }

    function test_refusesAnAlteredTariff() public {
        _ready(false);
        draft.freeze();
        draft.setTariff(900_000, 50_000, 0);
        expect(Settlement.WrongSchedule.selector);
        draft.settle(0);
    }

    function test_refusesAnAlteredTrade() public {
        _ready(false);
        draft.freeze();
        draft.trade(0, 0, 1, 1, 250_000);
        expect(Settlement.WrongSchedule.selector);
        draft.settle(0);
    }

    function test_refusesAChunkTwice() public {
        _ready(true);
        draft.settle(0);
        expect(Settlement.WrongChunk.selector, 1);
        draft.settle(0);
    }

    function test_refusesAMissingReading() public {
        threeHomes(false);
        draft.commit(0);
        draft.meter(0, 0, 1400, 1400, 0);
        expect(ReadingRules.WrongReadingCount.selector);
        draft.settle(0);
    }

    function test_refusesARepeatedReading() public {
        _ready(false);
        draft.meter(0, 0, -700, 0, 1);
        expect(ReadingRules.WrongReadingCount.selector);
        draft.settle(0);
    }

    function test_refusesAMissingArea() public {
        _ready(false);
        draft.claimBalances(new int64[](0));
        expect(ReadingRules.WrongReadingCount.selector);
        draft.settle(0);
    }

    function test_refusesAnAreaBalanceThatTheMetersDoNotGive() public {
        _ready(false);
        draft.claimBalances(new int64[](1));
        expect(ReadingRules.WrongBalance.selector, 0);
        draft.settle(0);
    }

    function test_refusesARewardBeyondTheReading() public {
        _expectBadReading(100, 101, 0);
    }

    function test_refusesARewardForConsumption() public {
        _expectBadReading(-100, 1, 0);
    }

    function test_refusesAnUnknownFlag() public {
        _expectBadReading(100, 0, 2);
    }

    function _expectBadReading(int32 netWh, uint32 rewardedWh, uint8 estimated) private {
        draft.row(1, 0, 0);
        draft.commit(0);
        draft.meter(0, 0, netWh, rewardedWh, estimated);
        expect(ReadingRules.BadReading.selector, 1);
        draft.settle(0);
    }

    function _ready(bool split) private {
        threeHomes(split);
        draft.commitAll();
        threeReadings(split);
    }
}
