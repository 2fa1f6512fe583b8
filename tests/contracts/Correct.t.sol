// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Settlement} from "../../contracts/Settlement.sol";
import {ISSUER_ACCOUNT, SUPPLIER_ACCOUNT} from "../../contracts/Types.sol";
import {Fixture} from "./support/Fixture.sol";
import {START, vm} from "./support/Vm.sol";

contract CorrectTest is Fixture {
    function setUp() public override {
        super.setUp();
        settleThreeHomes(true);
        draft.correct();
    }

    function test_booksTheDifferenceAndMintsARewardThatGrew() public {
        _read(1500);
        draft.settleAll();
        assertAccount(1, 0.375 ether, 0);
        assertAccount(2, -0.2025 ether, 0);
        assertAccount(SUPPLIER_ACCOUNT, 0.0125 ether, 0);
        vm.assertEq(token.balanceOf(wallet(1)), 0.15 ether);
        vm.assertEq(uint256(interval().nextRevision), 2);
    }

    function test_aRewardThatShrankGoesFromTheAccountToTheIssuer() public {
        _read(0);
        draft.settleAll();
        assertAccount(1, 0.375 ether - 0.45 ether - 0.13965 ether, 0);
        assertAccount(ISSUER_ACCOUNT, 0.13965 ether, 0);
        vm.assertEq(token.balanceOf(wallet(1)), 0.13965 ether);
    }

    function test_aSecondCorrectionStartsFromTheFirst() public {
        _read(0);
        draft.settleAll();
        draft.correct();
        _read(1400);
        draft.settleAll();
        assertAccount(1, 0.345 ether - 0.13965 ether, 0);
        assertAccount(SUPPLIER_ACCOUNT, 0.0425 ether, 0);
        vm.assertEq(token.balanceOf(wallet(1)), 2 * 0.13965 ether);
    }

    function test_anAbandonedCorrectionGivesWayToAnother() public {
        _read(0);
        draft.settle(0);
        draft.reread(1);
        _read(1500);
        draft.settleAll();
        assertAccount(1, 0.375 ether, 0);
    }

    function test_refusesAReplay() public {
        _read(1500);
        draft.settleAll();
        expect(Settlement.WrongRevision.selector, 2);
        draft.settle(0);
    }

    function test_refusesASkippedRevision() public {
        draft.reread(2);
        _read(1500);
        expect(Settlement.WrongRevision.selector, 1);
        draft.settle(0);
    }

    function test_refusesASignatureForAnotherRevision() public {
        draft.reread(0);
        _read(1400);
        draft.freeze();
        draft.reread(1);
        _read(1400);
        expect(Settlement.NotSignedByDso.selector);
        draft.settle(0);
    }

    function test_refusesACorrectionOfAnIntervalThatIsNotSettled() public {
        draft = newDraft(START + 900);
        draft.commit(0);
        draft.reread(1);
        expect(Settlement.WrongRevision.selector, 0);
        draft.settle(0);
    }

    function test_refusesAlteredPreviousReadings() public {
        _read(1500);
        draft.settle(0);
        draft.settle(1);
        draft.alterPreviousMeters(0, new bytes(18));
        expect(Settlement.WrongPreviousReadings.selector);
        draft.pay(0);
    }

    function test_refusesPreviousReadingsThatWereNeverPaid() public {
        _read(0);
        draft.correct();
        draft.reread(1);
        _read(1500);
        draft.settle(0);
        expect(Settlement.WrongPreviousReadings.selector);
        draft.settle(1);
    }

    function _read(uint24 producedWh) private {
        draft.meter(0, 0, int32(uint32(producedWh)), producedWh, 0);
        draft.meter(0, 0, -800, 0, 0);
        draft.meter(1, 0, -700, 0, 0);
    }
}
