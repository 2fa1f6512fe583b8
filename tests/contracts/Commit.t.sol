// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Role} from "../../contracts/Roles.sol";
import {ScheduleRules} from "../../contracts/ScheduleRules.sol";
import {Settlement} from "../../contracts/Settlement.sol";
import {Stage} from "../../contracts/Types.sol";
import {Codec} from "../../contracts/libraries/Codec.sol";
import {Fixture} from "./support/Fixture.sol";
import {ADMIN, START, vm} from "./support/Vm.sol";

contract CommitTest is Fixture {
    function test_storesTheSignedDigestAndMovesNoMoney() public {
        threeHomes(false);
        draft.commit(0);
        assertStage(Stage.Committed, 0);
        vm.assertEq(interval().schedule, draft.scheduleDigest());
        assertAccount(1, 0, 0);
    }

    function test_showsProgressBetweenChunks() public {
        threeHomes(true);
        draft.commit(0);
        assertStage(Stage.Committing, 1);
        draft.commit(1);
        assertStage(Stage.Committed, 0);
    }

    function test_acceptsAScheduleWithNoMembers() public {
        draft.commitAll();
        draft.settleAll();
        assertStage(Stage.Settled, 0);
    }

    function test_acceptsEachLengthBackToBack() public {
        uint40 start = START;
        uint8[4] memory lengths = [5, 15, 30, 60];
        for (uint256 i; i < lengths.length; ++i) {
            draft.setTime(start, lengths[i]);
            draft.commit(0);
            vm.assertTrue(settlement.intervals(listOf(start))[0].stage == Stage.Committed);
            start += uint40(lengths[i]) * 60;
        }
    }

    function test_refusesAnyoneButTheOracle() public {
        draft.sendAs(ADMIN);
        expectRoleNeeded(Role.Oracle);
        draft.commit(0);
    }

    function test_refusesASignatureThatIsNotTheDsos() public {
        draft.signWith(1);
        expect(Settlement.NotSignedByDso.selector);
        draft.commit(0);
    }

    function test_refusesASignatureForAnotherInterval() public {
        draft.freeze();
        draft.setTime(START + 900, 15);
        expect(Settlement.NotSignedByDso.selector);
        draft.commit(0);
    }

    function test_refusesASignatureForAnotherChain() public {
        draft.freeze();
        vm.chainId(5);
        expect(Settlement.NotSignedByDso.selector);
        draft.commit(0);
    }

    function test_refusesASignatureForAnotherContract() public {
        draft.freeze();
        draft.sendTo(newSettlement());
        expect(Settlement.NotSignedByDso.selector);
        draft.commit(0);
    }

    function test_refusesAnAlteredTariff() public {
        draft.freeze();
        draft.setTariff(300_001, 50_000, 0);
        expect(Settlement.NotSignedByDso.selector);
        draft.commit(0);
    }

    function test_refusesAnAlteredTariffInALaterChunk() public {
        threeHomes(true);
        draft.commit(0);
        draft.setTariff(300_001, 50_000, 0);
        expect(Settlement.WrongSchedule.selector);
        draft.commit(1);
    }

    function test_refusesAnInventedTrade() public {
        draft.row(1, 0, 100);
        draft.row(2, 0, -100);
        draft.freeze();
        draft.trade(0, 0, 1, 100, 250_000);
        expect(Settlement.WrongSchedule.selector);
        draft.commit(0);
    }

    function test_refusesAChunkAfterTheDeadline() public {
        threeHomes(true);
        draft.setDeadline(START);
        vm.warp(START);
        draft.commit(0);
        vm.warp(START + 1);
        expect(ScheduleRules.Expired.selector, START);
        draft.commit(1);
    }

    function test_refusesAnAlteredDeadline() public {
        draft.setDeadline(START);
        draft.freeze();
        draft.setDeadline(0);
        expect(Settlement.NotSignedByDso.selector);
        draft.commit(0);
    }

    function test_refusesASecondSchedule() public {
        draft.commit(0);
        draft.row(1, 0, 0);
        expectWrongStage(Stage.Committed);
        draft.commit(0);
    }

    function test_refusesAChunkTwice() public {
        threeHomes(true);
        draft.commit(0);
        expect(Settlement.WrongChunk.selector, 1);
        draft.commit(0);
    }

    function test_refusesASkippedChunk() public {
        threeHomes(true);
        draft.nextChunk();
        draft.commit(0);
        expect(Settlement.WrongChunk.selector, 1);
        draft.commit(2);
    }

    function test_refusesALaterChunkFirst() public {
        threeHomes(true);
        expect(Settlement.WrongSchedule.selector);
        draft.commit(1);
    }

    function test_refusesAnIntervalInsideAnother() public {
        draft.commit(0);
        draft.setTime(START + 600, 5);
        expect(Settlement.Overlaps.selector, START + 600);
        draft.commit(0);
    }

    function test_refusesAnIntervalThatRunsIntoAnother() public {
        draft.commit(0);
        draft.setTime(START - 3300, 60);
        expect(Settlement.Overlaps.selector, START);
        draft.commit(0);
    }

    function test_refusesAnotherLength() public {
        draft.setTime(START, 10);
        expect(ScheduleRules.BadLength.selector, 10);
        draft.commit(0);
    }

    function test_refusesAStartOffTheFiveMinutes() public {
        draft.setTime(START + 60, 15);
        expect(ScheduleRules.BadStart.selector, START + 60);
        draft.commit(0);
    }

    function test_refusesExportAboveImport() public {
        draft.setTariff(50_000, 50_001, 0);
        expect(ScheduleRules.BadTariff.selector);
        draft.commit(0);
    }

    function test_refusesQAboveTheCap() public {
        draft.setQ(200_001);
        expect(ScheduleRules.QAboveCap.selector);
        draft.commit(0);
        draft.setQ(200_000);
        draft.commit(0);
    }

    function test_refusesAChunkTooLargeToPay() public {
        draft.setRawRows(new bytes(9 * 246));
        expect(ScheduleRules.ChunkTooLarge.selector);
        draft.commit(0);
    }

    function test_refusesPartOfARecord() public {
        draft.setRawRows(new bytes(10));
        expect(Codec.RaggedRecords.selector);
        draft.commit(0);
    }

    function test_refusesAGapBetweenChunks() public {
        draft.row(1, 0, 0);
        draft.skipRow();
        draft.nextChunk();
        draft.commit(0);
        expect(ScheduleRules.RowsNotConsecutive.selector, 1);
        draft.commit(1);
    }
}
