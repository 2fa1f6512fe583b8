// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Accounts} from "../../contracts/Accounts.sol";
import {Member, Membership, Registry, Status} from "../../contracts/Registry.sol";
import {Role, Roles} from "../../contracts/Roles.sol";
import {MAX_MEMBERS} from "../../contracts/Types.sol";
import {Fixture} from "./support/Fixture.sol";
import {ADMIN, ORACLE, STRANGER, vm} from "./support/Vm.sol";

contract MembersTest is Fixture {
    function test_addsMembersUnderTheNextIds() public {
        _asAdmin().addMembers(5, _joining(STRANGER, 7000));
        Member memory member = registry.members(listOf(5))[0];
        vm.assertEq(abi.encode(member), abi.encode(Member(STRANGER, 7000, Status.Active, 3 ether)));
        vm.assertEq(registry.idOf(STRANGER), 5);
        vm.assertEq(uint256(registry.memberCount()), 5);
    }

    function test_countsTheMembersWithACreditLimit() public {
        _asAdmin().addMembers(5, _joining(STRANGER, 7000));
        _asAdmin().setLimits(1, 7000, 0);
        _asAdmin().setLimits(1, 7000, 1);
        vm.assertEq(uint256(registry.creditLimitCount()), 2);
        _asAdmin().setLimits(5, 7000, NO_CREDIT_LIMIT);
        vm.assertEq(uint256(registry.creditLimitCount()), 1);
    }

    function test_aReinstatedMemberTradesAgain() public {
        _asAdmin().setStatus(2, Status.Suspended);
        _asAdmin().setStatus(2, Status.Active);
        settleThreeHomes(false);
        assertAccount(2, -0.2025 ether, 0);
    }

    function test_theAccountAndRewardsFollowANewWallet() public {
        fund(1, 1 ether);
        _asAdmin().setWallet(1, STRANGER);
        settleThreeHomes(false);
        vm.prank(wallet(1));
        expect(Accounts.NotHolder.selector, 1);
        settlement.withdraw(1, 1 ether);
        vm.prank(STRANGER);
        settlement.withdraw(1, 1 ether);
        vm.assertEq(token.balanceOf(STRANGER), 1.13965 ether);
        vm.assertEq(registry.idOf(wallet(1)), 0);
    }

    function test_aRemovedMembersWalletCanJoinAgain() public {
        Membership[] memory again = _joining(wallet(2), 7000);
        _asAdmin().setStatus(2, Status.Removed);
        _asAdmin().addMembers(5, again);
        vm.assertEq(registry.accountHolder(2), wallet(2));
        _asAdmin().setWallet(2, STRANGER);
        vm.assertEq(registry.idOf(wallet(2)), 5);
    }

    function test_aRemovedMembersAccountCanGoToItsOwnersNewMembership() public {
        _asAdmin().setStatus(2, Status.Removed);
        _asAdmin().addMembers(5, _joining(STRANGER, 7000));
        _asAdmin().setWallet(2, STRANGER);
        vm.assertEq(registry.accountHolder(2), STRANGER);
        vm.assertEq(registry.idOf(STRANGER), 5);
    }

    function test_refusesABatchOutOfTurn() public {
        expect(Registry.WrongFirstId.selector, 5);
        _asAdmin().addMembers(4, _joining(STRANGER, 7000));
    }

    function test_refusesMoreMembersThanARowCanName() public {
        // `memberCount` follows the proposed admin and the five holders.
        vm.store(address(registry), bytes32(uint256(6)), bytes32(MAX_MEMBERS));
        expect(Registry.TooManyMembers.selector);
        _asAdmin().addMembers(MAX_MEMBERS + 1, _joining(STRANGER, 7000));
    }

    function test_refusesAWalletInUse() public {
        Membership[] memory again = _joining(wallet(2), 7000);
        _asAdmin().setStatus(2, Status.Suspended);
        expect(Registry.WalletInUse.selector);
        _asAdmin().addMembers(5, again);
        address active = wallet(3);
        expect(Registry.WalletInUse.selector);
        _asAdmin().setWallet(1, active);
    }

    function test_refusesAWalletThatCannotTakeARewardOrSign() public {
        expect(Roles.BadAddress.selector);
        _asAdmin().setWallet(1, address(0));
        expect(Roles.BadAddress.selector);
        _asAdmin().setWallet(1, address(settlement));
    }

    function test_refusesAConnectionOfZero() public {
        expect(Registry.ZeroConnection.selector);
        _asAdmin().addMembers(5, _joining(STRANGER, 0));
    }

    function test_refusesToUndoARemoval() public {
        _asAdmin().setStatus(2, Status.Removed);
        expect(Registry.BadStatus.selector);
        _asAdmin().setStatus(2, Status.Active);
    }

    function test_refusesAStatusThatIsNoChangeOrNone() public {
        expect(Registry.BadStatus.selector);
        _asAdmin().setStatus(2, Status.Active);
        expect(Registry.BadStatus.selector);
        _asAdmin().setStatus(2, Status.None);
    }

    function test_refusesAnUnknownMember() public {
        expect(Registry.UnknownMember.selector, 5);
        _asAdmin().setStatus(5, Status.Active);
        expect(Registry.UnknownMember.selector, 0);
        _asAdmin().setWallet(0, STRANGER);
        expect(Registry.UnknownMember.selector, 5);
        _asAdmin().setLimits(5, 1, 0);
    }

    function test_refusesAnyoneButTheAdmin() public {
        _asOracle().addMembers(5, _joining(STRANGER, 7000));
        _asOracle().setStatus(1, Status.Suspended);
        _asOracle().setWallet(1, ORACLE);
        _asOracle().setLimits(1, 1, 0);
        _asOracle().setRole(Role.Dso, STRANGER);
    }

    function _asAdmin() private returns (Registry) {
        vm.prank(ADMIN);
        return registry;
    }

    function _asOracle() private returns (Registry) {
        expectRoleNeeded(Role.Admin);
        vm.prank(ORACLE);
        return registry;
    }

    function _joining(address holder, uint32 connectionW) private pure returns (Membership[] memory added) {
        added = new Membership[](1);
        added[0] = Membership(holder, connectionW, 3 ether);
    }
}
