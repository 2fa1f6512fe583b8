// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {NRGcoin} from "../../../contracts/NRGcoin.sol";
import {Membership, Registry} from "../../../contracts/Registry.sol";
import {Role, Roles} from "../../../contracts/Roles.sol";
import {Settlement} from "../../../contracts/Settlement.sol";
import {Account, Caps, Interval, Stage} from "../../../contracts/Types.sol";
import {Draft} from "./Draft.sol";
import {ADMIN, DSO_KEY, ISSUER, ORACLE, START, SUPPLIER, deploy, vm} from "./Vm.sol";

/// @notice Four members with 40 kW connections, which is 10,000 Wh a quarter-hour, and an empty draft.
abstract contract Fixture {
    uint128 internal constant NO_CREDIT_LIMIT = type(uint128).max;

    Settlement internal settlement;
    Registry internal registry;
    NRGcoin internal token;
    Draft internal draft;

    function setUp() public virtual {
        settlement = newSettlement();
        (registry, token) = (settlement.registry(), settlement.token());
        Membership[] memory added = new Membership[](4);
        for (uint256 i; i < added.length; ++i) {
            added[i] = Membership(wallet(i + 1), 40_000, NO_CREDIT_LIMIT);
        }
        vm.prank(ADMIN);
        registry.addMembers(1, added);
        draft = newDraft(START);
    }

    function newSettlement() internal returns (Settlement) {
        address[5] memory holders = [ADMIN, ORACLE, vm.addr(DSO_KEY), SUPPLIER, ISSUER];
        return Settlement(deploy("Settlement.sol:Settlement", abi.encode(holders, Caps(200_000, 100_000))));
    }

    function newDraft(uint40 start) internal returns (Draft) {
        return Draft(deploy("Draft.sol:Draft", abi.encode(settlement, start)));
    }

    /// @dev Member 1 sells 750 Wh each to members 2 and 3 at 0.25. If `split`, member 3 is in a second chunk.
    function threeHomes(bool split) internal {
        draft.row(1, 0, 1500);
        draft.row(2, 0, -750);
        if (split) draft.nextChunk();
        draft.row(3, 0, -750);
        draft.trade(0, 0, 1, 750, 250_000);
        draft.trade(0, 0, 2, 750, 250_000);
        if (split) draft.trade(1, 0, 2, 750, 250_000);
    }

    /// @dev The rate is 0.1 · exp(−0.1² / 4) = 0.099750, so member 1's reward is 0.13965. The bills are:
    ///   member 1    0.375 − 0.1 × 0.30     =  0.345
    ///   member 2   −0.1875 − 0.05 × 0.30   = −0.2025
    ///   member 3   −0.1875 + 0.05 × 0.05   = −0.185
    ///   supplier                              0.0425
    function threeReadings(bool split) internal {
        draft.meter(0, 0, 1400, 1400, 0);
        draft.meter(0, 0, -800, 0, 0);
        draft.meter(split ? 1 : 0, 0, -700, 0, 1);
    }

    function settleThreeHomes(bool split) internal {
        threeHomes(split);
        draft.commitAll();
        threeReadings(split);
        draft.settleAll();
    }

    function fund(uint256 id, uint256 amount) internal {
        uint256[] memory amounts = listOf(amount);
        vm.prank(ISSUER);
        settlement.issueDeposits(listOf(id), amounts);
    }

    function expect(bytes4 selector) internal {
        vm.expectPartialRevert(selector);
    }

    function expect(bytes4 selector, uint256 argument) internal {
        vm.expectRevert(abi.encodeWithSelector(selector, argument));
    }

    function expectRoleNeeded(Role role) internal {
        expect(Roles.Unauthorized.selector, uint256(role));
    }

    function expectWrongStage(Stage stage) internal {
        expect(Settlement.WrongStage.selector, uint256(stage));
    }

    function assertAccount(uint256 id, int256 balance, int256 unspent) internal view {
        Account memory account = settlement.accounts(listOf(id))[0];
        vm.assertEq(account.balance, balance);
        vm.assertEq(account.unspent, unspent);
    }

    function assertStage(Stage stage, uint256 nextChunk) internal view {
        vm.assertEq(uint256(interval().stage), uint256(stage));
        vm.assertEq(uint256(interval().nextChunk), nextChunk);
    }

    function interval() internal view returns (Interval memory) {
        return settlement.intervals(listOf(START))[0];
    }

    function wallet(uint256 id) internal pure returns (address) {
        return vm.addr(id);
    }

    function listOf(uint256 value) internal pure returns (uint256[] memory list) {
        list = new uint256[](1);
        list[0] = value;
    }
}
