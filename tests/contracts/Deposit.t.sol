// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {ERC20Permit} from "@openzeppelin/contracts/token/ERC20/extensions/ERC20Permit.sol";
import {IERC20Errors} from "@openzeppelin/contracts/interfaces/draft-IERC6093.sol";
import {NRGcoin} from "../../contracts/NRGcoin.sol";
import {Registry} from "../../contracts/Registry.sol";
import {TRANSIT_ACCOUNT} from "../../contracts/Types.sol";
import {Fixture} from "./support/Fixture.sol";
import {ISSUER, STRANGER, vm} from "./support/Vm.sol";

contract DepositTest is Fixture {
    function setUp() public override {
        super.setUp();
        address payer = wallet(2);
        vm.prank(ISSUER);
        settlement.issue(payer, 5 ether);
    }

    function test_movesNrgFromTheWalletToAnyAccount() public {
        _deposit(3, 2 ether);
        assertAccount(3, 2 ether, 2 ether);
        vm.assertEq(token.balanceOf(wallet(2)), 3 ether);
    }

    function test_paysOffDebtFirst() public {
        settleThreeHomes(false);
        _deposit(2, 0.2 ether);
        assertAccount(2, -0.0025 ether, 0);
        _deposit(2, 1 ether);
        assertAccount(2, 0.9975 ether, 0.9975 ether);
    }

    function test_leavesEarningsAsEarnings() public {
        settleThreeHomes(false);
        _deposit(1, 1 ether);
        assertAccount(1, 1.345 ether, 1 ether);
    }

    function test_takesAPermitInPlaceOfAnApproval() public {
        (uint8 v, bytes32 r, bytes32 s) = _permit(2);
        vm.prank(wallet(2));
        settlement.depositWithPermit(2, 1 ether, block.timestamp, v, r, s);
        assertAccount(2, 1 ether, 1 ether);
    }

    function test_worksWhenSomeoneElseHasSentThePermitFirst() public {
        (uint8 v, bytes32 r, bytes32 s) = _permit(2);
        token.permit(wallet(2), address(settlement), 1 ether, block.timestamp, v, r, s);
        vm.prank(wallet(2));
        settlement.depositWithPermit(2, 1 ether, block.timestamp, v, r, s);
        assertAccount(2, 1 ether, 1 ether);
    }

    function test_refusesAnothersPermit() public {
        (uint8 v, bytes32 r, bytes32 s) = _permit(2);
        expect(ERC20Permit.ERC2612InvalidSigner.selector);
        vm.prank(STRANGER);
        settlement.depositWithPermit(3, 1 ether, block.timestamp, v, r, s);
    }

    function test_refusesWithoutAnAllowance() public {
        vm.prank(wallet(2));
        expect(IERC20Errors.ERC20InsufficientAllowance.selector);
        settlement.deposit(2, 1);
    }

    function test_refusesAnUnknownAccount() public {
        expect(Registry.UnknownMember.selector, 5);
        settlement.deposit(5, 0);
    }

    function test_refusesTheTransitAccount() public {
        expect(Registry.UnknownMember.selector, TRANSIT_ACCOUNT);
        settlement.deposit(TRANSIT_ACCOUNT, 0);
    }

    function test_refusesATransferStraightToTheSettlement() public {
        vm.prank(wallet(2));
        expect(NRGcoin.UseDeposit.selector);
        token.transfer(address(settlement), 1);
    }

    function _deposit(uint256 id, uint256 amount) private {
        vm.prank(wallet(2));
        token.approve(address(settlement), amount);
        vm.prank(wallet(2));
        settlement.deposit(id, amount);
    }

    function _permit(uint256 key) private view returns (uint8, bytes32, bytes32) {
        bytes32 kind =
            keccak256("Permit(address owner,address spender,uint256 value,uint256 nonce,uint256 deadline)");
        bytes32 fields = keccak256(abi.encode(kind, vm.addr(key), settlement, 1 ether, 0, block.timestamp));
        return vm.sign(key, keccak256(bytes.concat(hex"1901", token.DOMAIN_SEPARATOR(), fields)));
    }
}
