// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Status} from "../../contracts/Registry.sol";
import {ScheduleRules} from "../../contracts/ScheduleRules.sol";
import {Settlement} from "../../contracts/Settlement.sol";
import {Stage} from "../../contracts/Types.sol";
import {Draft} from "./support/Draft.sol";
import {Fixture} from "./support/Fixture.sol";
import {ADMIN, START, vm} from "./support/Vm.sol";

contract VoidTest is Fixture {
    Draft private _abandoned;

    function setUp() public override {
        super.setUp();
        threeHomes(true);
        draft.commit(0);
        _abandoned = draft;
        draft = newDraft(START);
        draft.row(1, 0, 0);
        draft.row(2, 0, 0);
    }

    function test_anEmptyScheduleSettlesWithTheSupplierAlone() public {
        bytes32 voided = _abandoned.scheduleDigest();
        vm.expectEmit();
        emit Settlement.ScheduleVoided(START, voided);
        draft.commit(0);
        draft.meter(0, 0, 1000, 0, 0);
        draft.meter(0, 0, -1000, 0, 0);
        draft.settle(0);
        assertAccount(1, 0.05 ether, 0);
        assertAccount(2, -0.3 ether, 0);
    }

    function test_freesAnIntervalWhoseMemberWasSuspendedMidway() public {
        vm.prank(ADMIN);
        registry.setStatus(3, Status.Suspended);
        expect(ScheduleRules.InactiveMember.selector, 3);
        _abandoned.commit(1);
        draft.commit(0);
        assertStage(Stage.Committed, 0);
    }

    function test_aReplayOfTheVoidedScheduleCannotStopTheEmptyOne() public {
        draft.nextChunk();
        draft.commit(0);
        expect(ScheduleRules.NotEmpty.selector);
        _abandoned.commit(0);
        expect(Settlement.WrongSchedule.selector);
        _abandoned.commit(1);
        draft.commit(1);
        assertStage(Stage.Committed, 0);
    }

    function test_anUnfinishedEmptyScheduleCanBeVoidedToo() public {
        draft.nextChunk();
        draft.commit(0);
        newDraft(START).commit(0);
        assertStage(Stage.Committed, 0);
    }

    function test_anAbandonedScheduleHoldsNoTime() public {
        draft.setTime(START - 900, 30);
        draft.commit(0);
        expect(Settlement.Overlaps.selector, START);
        _abandoned.commit(1);
    }

    function test_refusesAnEmptyScheduleThatTheDsoDidNotSign() public {
        draft.signWith(1);
        expect(Settlement.NotSignedByDso.selector);
        draft.commit(0);
    }

    function test_refusesToVoidAFinishedSchedule() public {
        _abandoned.commit(1);
        expectWrongStage(Stage.Committed);
        draft.commit(0);
    }

    function test_refusesAReplacementWithTradesInALaterChunk() public {
        draft.nextChunk();
        draft.row(3, 0, 100);
        draft.row(4, 0, -100);
        draft.trade(1, 2, 3, 100, 250_000);
        draft.commit(0);
        expect(ScheduleRules.NotEmpty.selector);
        draft.commit(1);
    }

    function test_refusesAReplacementWithReserve() public {
        draft.reserve(0, 0, 1, 100, 0);
        expect(ScheduleRules.NotEmpty.selector);
        draft.commit(0);
    }

    function test_refusesAReplacementWithRedispatch() public {
        draft.redispatch(0, 0, 100, 1);
        expect(ScheduleRules.NotEmpty.selector);
        draft.commit(0);
    }
}
