// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Pausable} from "@openzeppelin/contracts/utils/Pausable.sol";
import {Role, Roles} from "../../contracts/Roles.sol";
import {Settlement} from "../../contracts/Settlement.sol";
import {Caps, DSO_ACCOUNT, ISSUER_ACCOUNT, SUPPLIER_ACCOUNT, Stage} from "../../contracts/Types.sol";
import {Fixture} from "./support/Fixture.sol";
import {ADMIN, DSO_KEY, ISSUER, ORACLE, STRANGER, SUPPLIER, deploy, vm} from "./support/Vm.sol";

contract RolesTest is Fixture {
    function test_aNewDsoTakesOverSigning() public {
        _setRole(Role.Dso, vm.addr(77));
        expect(Settlement.NotSignedByDso.selector);
        draft.commit(0);
        draft.signWith(77);
        draft.commit(0);
    }

    function test_refusesToFinishAScheduleThatAReplacedDsoSigned() public {
        threeHomes(true);
        draft.commit(0);
        _setRole(Role.Dso, vm.addr(77));
        expect(Settlement.NotSignedByDso.selector);
        draft.commit(1);
        draft.signWith(77);
        draft.commit(1);
    }

    function test_refusesToFinishReadingsThatAReplacedDsoSigned() public {
        threeHomes(true);
        draft.commitAll();
        threeReadings(true);
        draft.settle(0);
        _setRole(Role.Dso, vm.addr(77));
        expect(Settlement.NotSignedByDso.selector);
        draft.settle(1);
    }

    function test_anAccountGoesWithItsRole() public {
        fund(SUPPLIER_ACCOUNT, 1 ether);
        _setRole(Role.Supplier, STRANGER);
        vm.prank(STRANGER);
        settlement.withdraw(SUPPLIER_ACCOUNT, 1 ether);
        vm.assertEq(token.balanceOf(STRANGER), 1 ether);
        vm.assertEq(registry.accountHolder(DSO_ACCOUNT), vm.addr(DSO_KEY));
        vm.assertEq(registry.accountHolder(ISSUER_ACCOUNT), ISSUER);
    }

    function test_aNewAdminMustAccept() public {
        _setRole(Role.Admin, STRANGER);
        vm.assertEq(registry.holderOf(Role.Admin), ADMIN);
        vm.prank(STRANGER);
        registry.acceptAdmin();
        vm.assertEq(registry.holderOf(Role.Admin), STRANGER);
        vm.assertEq(registry.proposedAdmin(), address(0));
    }

    function test_refusesAnAdminThatWasNotProposed() public {
        _setRole(Role.Admin, STRANGER);
        expectRoleNeeded(Role.Admin);
        vm.prank(SUPPLIER);
        registry.acceptAdmin();
    }

    function test_refusesTheOracleASecondRole() public {
        expect(Roles.OracleHoldsAnotherRole.selector);
        _setRole(Role.Dso, ORACLE);
        expect(Roles.OracleHoldsAnotherRole.selector);
        _setRole(Role.Oracle, ISSUER);
        _setRole(Role.Admin, ORACLE);
        expect(Roles.OracleHoldsAnotherRole.selector);
        vm.prank(ORACLE);
        registry.acceptAdmin();
    }

    function test_refusesADeploymentWhoseOracleIsItsAdmin() public {
        expect(Roles.OracleHoldsAnotherRole.selector);
        this.deployWith([ADMIN, ADMIN, STRANGER, SUPPLIER, ISSUER]);
    }

    function test_refusesTheZeroAddress() public {
        expect(Roles.BadAddress.selector);
        _setRole(Role.Dso, address(0));
    }

    function test_pausingStopsEachPassAndNoPayment() public {
        fund(4, 1 ether);
        threeHomes(true);
        threeReadings(true);
        vm.prank(ADMIN);
        settlement.pause();
        expect(Pausable.EnforcedPause.selector);
        draft.commit(0);
        expect(Pausable.EnforcedPause.selector);
        draft.settle(0);
        expect(Pausable.EnforcedPause.selector);
        draft.pay(0);
        vm.prank(wallet(4));
        settlement.withdraw(4, 1 ether);

        vm.prank(ADMIN);
        settlement.unpause();
        draft.commitAll();
        draft.settleAll();
        assertStage(Stage.Settled, 0);
    }

    function test_refusesPauseAndCapsFromAnyoneButTheAdmin() public {
        expectRoleNeeded(Role.Admin);
        settlement.pause();
        expectRoleNeeded(Role.Admin);
        settlement.unpause();
        expectRoleNeeded(Role.Admin);
        settlement.setCaps(Caps(0, 0));
    }

    function deployWith(address[5] calldata holders) external {
        deploy("Settlement.sol:Settlement", abi.encode(holders, Caps(0, 0)));
    }

    function _setRole(Role role, address holder) private {
        vm.prank(ADMIN);
        registry.setRole(role, holder);
    }
}
