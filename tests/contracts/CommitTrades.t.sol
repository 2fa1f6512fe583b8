// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Status} from "../../contracts/Registry.sol";
import {ScheduleRules} from "../../contracts/ScheduleRules.sol";
import {Settlement} from "../../contracts/Settlement.sol";
import {Stage} from "../../contracts/Types.sol";
import {Fixture} from "./support/Fixture.sol";
import {ADMIN, START, vm} from "./support/Vm.sol";

contract CommitTradesTest is Fixture {
    function test_acceptsTheEdgesOfTheBandAndTheConnection() public {
        draft.setTariff(300_000, -50_000, 20_000);
        draft.row(1, 0, 10_000);
        draft.row(2, 0, -10_000);
        draft.trade(0, 0, 1, 5000, -50_000);
        draft.trade(0, 0, 1, 5000, 280_000);
        draft.commitAll();
        assertStage(Stage.Committed, 0);
    }

    function test_roundsAConnectionUp() public {
        vm.prank(ADMIN);
        registry.setLimits(1, 40_001, NO_CREDIT_LIMIT);
        draft.row(1, 0, 10_001);
        draft.commitAll();
        assertStage(Stage.Committed, 0);
    }

    function test_acceptsAnyEnergyWithNoConnectionLimit() public {
        vm.prank(ADMIN);
        registry.setLimits(1, type(uint32).max, NO_CREDIT_LIMIT);
        draft.setTime(START, 5);
        draft.row(1, 0, type(int32).max);
        draft.commitAll();
        assertStage(Stage.Committed, 0);
    }

    function test_refusesAnUnknownMember() public {
        draft.row(5, 0, 0);
        expect(ScheduleRules.InactiveMember.selector, 5);
        draft.commit(0);
    }

    function test_refusesASuspendedMember() public {
        vm.prank(ADMIN);
        registry.setStatus(2, Status.Suspended);
        twoRows();
        expect(ScheduleRules.InactiveMember.selector, 2);
        draft.commit(0);
    }

    function test_refusesARemovedMember() public {
        vm.prank(ADMIN);
        registry.setStatus(2, Status.Removed);
        twoRows();
        expect(ScheduleRules.InactiveMember.selector, 2);
        draft.commit(0);
    }

    function test_refusesAMemberTwice() public {
        draft.row(1, 0, 0);
        draft.row(1, 0, 0);
        expect(ScheduleRules.MembersNotRising.selector, 1);
        draft.commit(0);
    }

    function test_refusesAMemberAgainInTheNextChunk() public {
        draft.row(2, 0, 0);
        draft.nextChunk();
        draft.row(2, 0, 0);
        draft.commit(0);
        expect(ScheduleRules.MembersNotRising.selector, 2);
        draft.commit(1);
    }

    function test_refusesAnUnknownArea() public {
        draft.row(1, 1, 0);
        expect(ScheduleRules.UnknownArea.selector, 1);
        draft.commit(0);
    }

    function test_refusesExportBeyondTheConnection() public {
        draft.row(1, 0, 10_001);
        expect(ScheduleRules.BeyondConnection.selector, 1);
        draft.commit(0);
    }

    function test_refusesImportBeyondTheConnection() public {
        draft.row(1, 0, -10_001);
        expect(ScheduleRules.BeyondConnection.selector, 1);
        draft.commit(0);
    }

    function test_refusesAMemberWhoBuysAndSells() public {
        twoRows();
        draft.row(3, 0, -1000);
        draft.trade(0, 0, 1, 500, 250_000);
        draft.trade(0, 1, 2, 100, 250_000);
        expect(ScheduleRules.BuysAndSells.selector, 2);
        draft.commit(0);
    }

    function test_refusesATradeWithOneself() public {
        twoRows();
        draft.trade(0, 0, 0, 500, 250_000);
        expect(ScheduleRules.BuysAndSells.selector, 1);
        draft.commit(0);
    }

    function test_refusesSalesBeyondTheSchedule() public {
        twoRows();
        draft.row(3, 0, -1000);
        draft.trade(0, 0, 1, 1000, 250_000);
        draft.trade(0, 0, 2, 1, 250_000);
        expect(ScheduleRules.TradesBeyondSchedule.selector, 1);
        draft.commit(0);
    }

    function test_refusesPurchasesBeyondTheSchedule() public {
        draft.row(1, 0, 2000);
        draft.row(2, 0, -1000);
        draft.trade(0, 0, 1, 1001, 250_000);
        expect(ScheduleRules.TradesBeyondSchedule.selector, 2);
        draft.commit(0);
    }

    function test_refusesAPurchaseByAScheduledSeller() public {
        draft.row(1, 0, 1000);
        draft.row(2, 0, 1000);
        draft.trade(0, 0, 1, 1, 250_000);
        expect(ScheduleRules.TradesBeyondSchedule.selector, 2);
        draft.commit(0);
    }

    function test_refusesASaleByAScheduledBuyer() public {
        draft.row(1, 0, -1000);
        draft.row(2, 0, -1000);
        draft.trade(0, 0, 1, 1, 250_000);
        expect(ScheduleRules.TradesBeyondSchedule.selector, 1);
        draft.commit(0);
    }

    function test_refusesAPriceBelowExport() public {
        twoRows();
        draft.trade(0, 0, 1, 500, 49_999);
        expect(ScheduleRules.PriceOutsideBand.selector, 49999);
        draft.commit(0);
    }

    function test_refusesAPriceAboveImportLessTheFee() public {
        twoRows();
        draft.setTariff(300_000, 50_000, 20_000);
        draft.trade(0, 0, 1, 500, 280_001);
        expect(ScheduleRules.PriceOutsideBand.selector, 280001);
        draft.commit(0);
    }

    function test_refusesAnyTradeWhenTheFeeExceedsTheSpread() public {
        twoRows();
        draft.setTariff(300_000, 50_000, 250_001);
        draft.trade(0, 0, 1, 500, 50_000);
        expect(ScheduleRules.PriceOutsideBand.selector);
        draft.commit(0);
    }

    function test_refusesATradeOfNoEnergy() public {
        twoRows();
        draft.trade(0, 0, 1, 0, 250_000);
        expect(ScheduleRules.BadTrade.selector);
        draft.commit(0);
    }

    function test_refusesATradeWithNeitherPartyInTheChunk() public {
        twoRows();
        draft.trade(0, 2, 3, 500, 250_000);
        expect(ScheduleRules.BadTrade.selector);
        draft.commit(0);
    }

    function test_refusesATradeWithARowThatDoesNotExist() public {
        twoRows();
        draft.trade(0, 0, 2, 500, 250_000);
        expect(ScheduleRules.UnmatchedTrades.selector);
        draft.commit(0);
    }

    function test_refusesATradeThatOnlyTheSellersChunkHas() public {
        draft.row(1, 0, 1000);
        draft.nextChunk();
        draft.row(2, 0, -1000);
        draft.trade(0, 0, 1, 500, 250_000);
        draft.commit(0);
        expect(ScheduleRules.UnmatchedTrades.selector);
        draft.commit(1);
    }

    function test_refusesATradeOnWhichTwoChunksDisagree() public {
        draft.row(1, 0, 1000);
        draft.nextChunk();
        draft.row(2, 0, -1000);
        draft.trade(0, 0, 1, 500, 250_000);
        draft.trade(1, 0, 1, 500, 249_999);
        draft.commit(0);
        expect(ScheduleRules.UnmatchedTrades.selector);
        draft.commit(1);
    }

    function test_refusesATradeThatTheOtherChunkHasAsReserve() public {
        draft.row(1, 0, 1000);
        draft.nextChunk();
        draft.row(2, 0, -1000);
        draft.trade(0, 0, 1, 500, 250_000);
        draft.reserve(1, 0, 1, 500, 250_000);
        draft.commit(0);
        expect(ScheduleRules.UnmatchedTrades.selector);
        draft.commit(1);
    }

    function test_leavesAMemberPastItsCreditLimitOutOfBuyingUntilItPaysIn() public {
        settleThreeHomes(false);
        vm.prank(ADMIN);
        registry.setLimits(2, 40_000, 0.2 ether);
        draft = newDraft(START + 900);
        threeHomes(false);
        expect(Settlement.OverCreditLimit.selector, 2);
        draft.commit(0);

        fund(2, 0.0025 ether);
        draft.commit(0);
    }

    function test_letsAMemberPastItsCreditLimitSellAndDrawFromTheSupplier() public {
        settleThreeHomes(false);
        for (uint256 id = 2; id <= 3; ++id) {
            vm.prank(ADMIN);
            registry.setLimits(id, 40_000, 0);
        }
        draft = newDraft(START + 900);
        draft.row(1, 0, -500);
        draft.row(2, 0, 500);
        draft.row(3, 0, -500);
        draft.trade(0, 1, 0, 500, 250_000);
        draft.commit(0);
        vm.assertTrue(settlement.intervals(listOf(START + 900))[0].stage == Stage.Committed);
    }

    function twoRows() private {
        draft.row(1, 0, 1000);
        draft.row(2, 0, -1000);
    }
}
