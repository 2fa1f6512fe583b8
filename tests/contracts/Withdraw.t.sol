// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Accounts} from "../../contracts/Accounts.sol";
import {Status} from "../../contracts/Registry.sol";
import {SUPPLIER_ACCOUNT} from "../../contracts/Types.sol";
import {Fixture} from "./support/Fixture.sol";
import {ADMIN, ORACLE, SUPPLIER, vm} from "./support/Vm.sol";

contract WithdrawTest is Fixture {
    function test_returnsWhatIsLeftOfADeposit() public {
        fund(2, 1 ether);
        settleThreeHomes(false);
        _withdraw(2, 0.7975 ether);
        assertAccount(2, 0, 0);
        vm.assertEq(token.balanceOf(wallet(2)), 0.7975 ether);
    }

    function test_paysEarningsAsFarAsDebtorsHavePaidIn() public {
        fund(2, 1 ether);
        settleThreeHomes(false);
        vm.assertEq(settlement.withdrawable(1), 0.2025 ether);
        fund(3, 0.185 ether);
        _withdraw(1, 0.345 ether);
        vm.prank(SUPPLIER);
        settlement.withdraw(SUPPLIER_ACCOUNT, 0.0425 ether);
        vm.assertEq(token.balanceOf(address(settlement)), 0.7975 ether);
    }

    function test_takesTheDepositBeforeEarnings() public {
        fund(1, 1 ether);
        settleThreeHomes(false);
        _withdraw(1, 0.4 ether);
        assertAccount(1, 0.945 ether, 0.6 ether);
    }

    function test_aRemovedMemberCanStillWithdraw() public {
        fund(2, 1 ether);
        vm.prank(ADMIN);
        registry.setStatus(2, Status.Removed);
        _withdraw(2, 1 ether);
        vm.assertEq(token.balanceOf(wallet(2)), 1 ether);
    }

    function test_refusesToPayEarningsFromAnothersDeposit() public {
        fund(4, 100 ether);
        settleThreeHomes(false);
        vm.prank(wallet(1));
        expect(Accounts.BeyondWithdrawable.selector, 0);
        settlement.withdraw(1, 1);
    }

    function test_refusesMoreThanTheBalance() public {
        fund(2, 1 ether);
        fund(3, 1 ether);
        settleThreeHomes(false);
        vm.prank(wallet(2));
        expect(Accounts.BeyondWithdrawable.selector, 0.7975 ether);
        settlement.withdraw(2, 0.7975 ether + 1);
    }

    function test_refusesAnyoneButTheHolder() public {
        fund(2, 1 ether);
        vm.prank(ORACLE);
        expect(Accounts.NotHolder.selector, 2);
        settlement.withdraw(2, 1);
    }

    function _withdraw(uint256 id, uint256 amount) private {
        vm.prank(wallet(id));
        settlement.withdraw(id, amount);
    }
}
