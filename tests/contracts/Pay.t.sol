// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Role} from "../../contracts/Roles.sol";
import {Settlement} from "../../contracts/Settlement.sol";
import {SUPPLIER_ACCOUNT, Stage, TRANSIT_ACCOUNT} from "../../contracts/Types.sol";
import {Fixture} from "./support/Fixture.sol";
import {ADMIN, STRANGER, vm} from "./support/Vm.sol";

contract PayTest is Fixture {
    function setUp() public override {
        super.setUp();
        threeHomes(true);
        draft.nextChunk();
        draft.commitAll();
        threeReadings(true);
    }

    function test_theTransitAccountBalancesAHalfPaidInterval() public {
        _checkAll();
        draft.pay(0);
        assertStage(Stage.Paying, 1);
        assertAccount(1, 0.345 ether, 0);
        assertAccount(3, 0, 0);
        assertAccount(SUPPLIER_ACCOUNT, 0, 0);
        assertAccount(TRANSIT_ACCOUNT, -0.1425 ether, 0);

        draft.pay(1);
        assertStage(Stage.Settled, 0);
        assertAccount(3, -0.185 ether, 0);
        assertAccount(SUPPLIER_ACCOUNT, 0.0425 ether, 0);
        assertAccount(TRANSIT_ACCOUNT, 0, 0);
    }

    function test_aNewOracleFinishesWhatTheOldOneBegan() public {
        _checkAll();
        draft.pay(0);
        vm.prank(ADMIN);
        registry.setRole(Role.Oracle, STRANGER);
        expectRoleNeeded(Role.Oracle);
        draft.pay(1);
        draft.sendAs(STRANGER);
        draft.pay(1);
        assertStage(Stage.Settled, 0);
    }

    function test_refusesToPayBeforeEveryChunkIsChecked() public {
        draft.settle(0);
        expectWrongStage(Stage.Checking);
        draft.pay(0);
    }

    function test_refusesToPayAChunkTwice() public {
        _checkAll();
        draft.pay(0);
        expect(Settlement.WrongChunk.selector, 1);
        draft.pay(0);
    }

    function test_refusesToPayTheLastChunkAgain() public {
        draft.settleAll();
        expectWrongStage(Stage.Settled);
        draft.pay(2);
    }

    function test_refusesToPayOtherReadingsThanWereChecked() public {
        _checkAll();
        draft.meter(0, 0, 1, 0, 0);
        expect(Settlement.WrongReadings.selector);
        draft.pay(0);
    }

    function test_refusesNewReadingsOncePaymentHasBegun() public {
        _checkAll();
        draft.reread(0);
        expectWrongStage(Stage.Paying);
        draft.settle(0);
    }

    function _checkAll() private {
        for (uint256 chunk; chunk < 3; ++chunk) {
            draft.settle(chunk);
        }
    }
}
