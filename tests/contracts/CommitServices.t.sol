// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {ScheduleRules} from "../../contracts/ScheduleRules.sol";
import {Settlement} from "../../contracts/Settlement.sol";
import {Stage} from "../../contracts/Types.sol";
import {Fixture} from "./support/Fixture.sol";
import {ADMIN, START, vm} from "./support/Vm.sol";

contract CommitServicesTest is Fixture {
    function test_acceptsReserveAndRedispatchAtTheirLimits() public {
        twoRows();
        draft.reserve(0, 1, 0, 11_000, 250_000);
        draft.redispatch(0, 0, 20_000, 100_000);
        draft.redispatch(0, 1, -20_000, 1);
        draft.commitAll();
        assertStage(Stage.Committed, 0);
    }

    function test_refusesReserveThatTheSellerCouldNotDeliver() public {
        twoRows();
        draft.reserve(0, 0, 1, 4500, 0);
        draft.reserve(0, 0, 1, 4501, 0);
        expect(ScheduleRules.ReserveBeyondConnection.selector, 1);
        draft.commit(0);
    }

    function test_refusesReserveThatTheBuyerCouldNotNeed() public {
        draft.row(1, 0, -1000);
        draft.row(2, 0, -1000);
        draft.reserve(0, 0, 1, 9001, 0);
        expect(ScheduleRules.ReserveBeyondConnection.selector, 2);
        draft.commit(0);
    }

    function test_refusesReserveDearerThanTheBandIsWide() public {
        twoRows();
        draft.setTariff(300_000, 50_000, 20_000);
        draft.reserve(0, 1, 0, 100, 230_001);
        expect(ScheduleRules.BadReservePrice.selector, 230001);
        draft.commit(0);
    }

    function test_refusesReserveAtANegativePrice() public {
        twoRows();
        draft.reserve(0, 1, 0, 100, -1);
        expect(ScheduleRules.BadReservePrice.selector);
        draft.commit(0);
    }

    function test_refusesReserveForAMemberPastItsCreditLimit() public {
        settleThreeHomes(false);
        vm.prank(ADMIN);
        registry.setLimits(2, 40_000, 0);
        draft = newDraft(START + 900);
        twoRows();
        draft.reserve(0, 0, 1, 100, 0);
        expect(Settlement.OverCreditLimit.selector, 2);
        draft.commit(0);
    }

    function test_refusesReserveFromOneself() public {
        twoRows();
        draft.reserve(0, 0, 0, 100, 0);
        expect(ScheduleRules.BadTrade.selector);
        draft.commit(0);
    }

    function test_refusesReserveOfNoEnergy() public {
        twoRows();
        draft.reserve(0, 1, 0, 0, 0);
        expect(ScheduleRules.BadTrade.selector);
        draft.commit(0);
    }

    function test_refusesReserveThatOnlyOneChunkHas() public {
        draft.row(1, 0, 1000);
        draft.nextChunk();
        draft.row(2, 0, -1000);
        draft.reserve(1, 1, 0, 100, 0);
        draft.commit(0);
        expect(ScheduleRules.UnmatchedTrades.selector);
        draft.commit(1);
    }

    function test_refusesRedispatchAboveTheCap() public {
        twoRows();
        draft.redispatch(0, 0, 100, 100_001);
        expect(ScheduleRules.BadRedispatchPrice.selector, 100001);
        draft.commit(0);
    }

    function test_refusesRedispatchAtNoPrice() public {
        twoRows();
        draft.redispatch(0, 0, 100, 0);
        expect(ScheduleRules.BadRedispatchPrice.selector, 0);
        draft.commit(0);
    }

    function test_refusesRedispatchOfNoEnergy() public {
        twoRows();
        draft.redispatch(0, 0, 0, 1);
        expect(ScheduleRules.BadRedispatch.selector, 0);
        draft.commit(0);
    }

    function test_refusesRedispatchUpBeyondTheConnection() public {
        twoRows();
        draft.redispatch(0, 1, 20_001, 1);
        expect(ScheduleRules.BadRedispatch.selector, 1);
        draft.commit(0);
    }

    function test_refusesRedispatchDownBeyondTheConnection() public {
        twoRows();
        draft.redispatch(0, 1, -20_001, 1);
        expect(ScheduleRules.BadRedispatch.selector, 1);
        draft.commit(0);
    }

    function test_refusesRedispatchOfOneRowTwice() public {
        twoRows();
        draft.redispatch(0, 1, 100, 1);
        draft.redispatch(0, 1, 100, 1);
        expect(ScheduleRules.BadRedispatch.selector, 1);
        draft.commit(0);
    }

    function test_refusesRedispatchOfARowInAnotherChunk() public {
        draft.row(1, 0, 1000);
        draft.nextChunk();
        draft.row(2, 0, -1000);
        draft.redispatch(0, 1, 100, 1);
        expect(ScheduleRules.BadRedispatch.selector, 1);
        draft.commit(0);
    }

    function twoRows() private {
        draft.row(1, 0, 1000);
        draft.row(2, 0, -1000);
    }
}
