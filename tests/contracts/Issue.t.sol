// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {IERC20Errors} from "@openzeppelin/contracts/interfaces/draft-IERC6093.sol";
import {Accounts} from "../../contracts/Accounts.sol";
import {NRGcoin} from "../../contracts/NRGcoin.sol";
import {Registry} from "../../contracts/Registry.sol";
import {Role, Roles} from "../../contracts/Roles.sol";
import {Settlement} from "../../contracts/Settlement.sol";
import {DSO_ACCOUNT, ISSUER_ACCOUNT, TRANSIT_ACCOUNT} from "../../contracts/Types.sol";
import {Fixture} from "./support/Fixture.sol";
import {ISSUER, ORACLE, STRANGER, vm} from "./support/Vm.sol";

contract IssueTest is Fixture {
    function test_issuesAndRedeems() public {
        _asIssuer().issue(ISSUER, 5 ether);
        fund(DSO_ACCOUNT, 1 ether);
        _asIssuer().redeem(2 ether);
        vm.assertEq(settlement.issued(), 6 ether);
        vm.assertEq(settlement.redeemed(), 2 ether);
        vm.assertEq(token.totalSupply(), 4 ether);
        assertAccount(DSO_ACCOUNT, 1 ether, 1 ether);
    }

    function test_refusesToRedeemRewardsUntilTheyAreFunded() public {
        settleThreeHomes(false);
        vm.prank(wallet(1));
        token.transfer(ISSUER, 0.13965 ether);
        _asIssuer().fundRewards(0.1 ether);
        expect(Accounts.BeyondBacking.selector, 0.1 ether);
        _asIssuer().redeem(0.13965 ether);

        _asIssuer().fundRewards(0.03965 ether);
        _asIssuer().redeem(0.13965 ether);
        vm.assertEq(token.totalSupply(), 0);
    }

    function test_refusesToRedeemWhatTheIssuerDoesNotHold() public {
        _asIssuer().issue(STRANGER, 5 ether);
        expect(IERC20Errors.ERC20InsufficientBalance.selector);
        _asIssuer().redeem(1);
    }

    function test_coveringDebtLetsCreditorsWithdraw() public {
        settleThreeHomes(false);
        fund(ISSUER_ACCOUNT, 1 ether);
        _asIssuer().coverDebt(2, 0.2025 ether);
        assertAccount(2, 0, 0);
        assertAccount(ISSUER_ACCOUNT, 0.7975 ether, 0.7975 ether);
        vm.assertEq(settlement.withdrawable(1), 0.2025 ether);
    }

    function test_refusesToCoverMoreThanTheDebt() public {
        settleThreeHomes(false);
        fund(ISSUER_ACCOUNT, 1 ether);
        expect(Accounts.BeyondDebt.selector, 2);
        _asIssuer().coverDebt(2, 0.2025 ether + 1);
    }

    function test_refusesToCoverDebtWithDebt() public {
        settleThreeHomes(false);
        expect(Accounts.BeyondIssuerAccount.selector);
        _asIssuer().coverDebt(2, 1);
    }

    function test_refusesToCoverTheTransitAccount() public {
        expect(Registry.UnknownMember.selector, TRANSIT_ACCOUNT);
        _asIssuer().coverDebt(TRANSIT_ACCOUNT, 0);
    }

    function test_refusesToIssueToTheSettlementItself() public {
        expect(Roles.BadAddress.selector);
        _asIssuer().issue(address(settlement), 1);
    }

    function test_refusesASupplyThatCouldOverflowAnAccount() public {
        _asIssuer().issue(ISSUER, type(uint112).max);
        expect(Accounts.SupplyTooLarge.selector);
        _asIssuer().issue(ISSUER, 1);
        _asIssuer().redeem(1);
        _asIssuer().issue(ISSUER, 1);
    }

    function test_refusesListsOfDifferentLengths() public {
        expect(Accounts.LengthsDiffer.selector);
        _asIssuer().issueDeposits(listOf(1), new uint256[](2));
    }

    function test_refusesAnyoneButTheIssuer() public {
        _asOracle().issue(ORACLE, 1);
        _asOracle().issueDeposits(listOf(1), listOf(1));
        _asOracle().redeem(0);
        _asOracle().fundRewards(1);
        _asOracle().coverDebt(1, 0);
    }

    function test_theTokenRefusesAnyoneButTheSettlement() public {
        expect(NRGcoin.NotSettlement.selector);
        token.mint(STRANGER, 1);
        expect(NRGcoin.NotSettlement.selector);
        token.mintRewards("");
        expect(NRGcoin.NotSettlement.selector);
        token.burn(STRANGER, 0);
    }

    function _asIssuer() private returns (Settlement) {
        vm.prank(ISSUER);
        return settlement;
    }

    function _asOracle() private returns (Settlement) {
        expectRoleNeeded(Role.Issuer);
        vm.prank(ORACLE);
        return settlement;
    }
}
