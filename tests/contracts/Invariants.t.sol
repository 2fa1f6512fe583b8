// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {NRGcoin} from "../../contracts/NRGcoin.sol";
import {Settlement} from "../../contracts/Settlement.sol";
import {
    Account,
    DSO_ACCOUNT,
    ISSUER_ACCOUNT,
    SUPPLIER_ACCOUNT,
    TRANSIT_ACCOUNT
} from "../../contracts/Types.sol";
import {Draft} from "./support/Draft.sol";
import {Fixture} from "./support/Fixture.sol";
import {ISSUER, START, deploy, vm} from "./support/Vm.sol";

/// @notice Does anything that a role or a member may do, in any order, with intervals left half sent.
contract Community is Fixture {
    uint256[] public ids;
    Draft[2] private _drafts;
    uint256[2] private _steps;
    uint40 private _start = START;

    constructor() {
        setUp();
        ids = [1, 2, 3, 4, SUPPLIER_ACCOUNT, DSO_ACCOUNT, ISSUER_ACCOUNT];
    }

    function contracts() external view returns (Settlement, NRGcoin) {
        return (settlement, token);
    }

    /// @dev Makes the next few calls of one of two intervals: commit twice, then settle twice and pay, and
    /// the last three again for a correction.
    function advance(bool second, uint8 calls, uint256 seed) external {
        uint256 lane = second ? 1 : 0;
        for (uint256 i; i <= calls % 4; ++i) {
            uint256 step = _steps[lane]++ % 8;
            if (step == 0) _drafts[lane] = _plan(seed);
            draft = _drafts[lane];
            if (step == 5) draft.correct();
            if (step == 2 || step == 5) _read(uint256(keccak256(abi.encode(seed))));
            if (step < 2) draft.commit(step);
            else if ((step - 2) % 3 < 2) draft.settle((step - 2) % 3);
            else draft.pay(0);
        }
    }

    function issueDeposit(uint8 who, uint64 amount) external {
        fund(ids[who % ids.length], amount % 1 ether);
    }

    function depositFromWallet(uint8 payer, uint8 who, uint64 amount) external {
        address holder = registry.accountHolder(ids[payer % ids.length]);
        vm.prank(ISSUER);
        settlement.issue(holder, amount % 0.5 ether);
        uint256 paid = token.balanceOf(holder) / 2;
        vm.prank(holder);
        token.approve(address(settlement), paid);
        vm.prank(holder);
        settlement.deposit(ids[who % ids.length], paid);
    }

    function withdraw(uint8 who, bool half) external {
        uint256 id = ids[who % ids.length];
        uint256 amount = settlement.withdrawable(id) / (half ? 2 : 1);
        vm.prank(registry.accountHolder(id));
        settlement.withdraw(id, amount);
    }

    function redeemWallet(uint8 who) external {
        address holder = registry.accountHolder(ids[who % ids.length]);
        uint256 amount = token.balanceOf(holder);
        vm.prank(holder);
        token.transfer(ISSUER, amount);
        vm.prank(ISSUER);
        settlement.fundRewards(amount);
        vm.prank(ISSUER);
        settlement.redeem(amount);
    }

    function coverDebt(uint8 who) external {
        uint256 id = ids[who % ids.length];
        int256 debt = -settlement.accounts(listOf(id))[0].balance;
        int256 means = settlement.accounts(listOf(ISSUER_ACCOUNT))[0].balance;
        if (debt <= 0 || means <= 0) return;
        vm.prank(ISSUER);
        settlement.coverDebt(id, uint256(debt < means ? debt : means));
    }

    /// @dev One trade between the two chunks, whose seller is also redispatched.
    function _plan(uint256 seed) private returns (Draft planned) {
        planned = newDraft(_start += 900);
        planned.setTariff(300_000, -50_000, 20_000);
        uint24 seller = uint24(seed % 4);
        uint24 buyer = (seller + 2) % 4;
        uint32 energyWh = uint32(1 + (seed >> 8) % 2000);
        int48 price = int48(uint48((seed >> 32) % 330_001)) - 50_000;
        for (uint24 row; row < 4; ++row) {
            if (row == 2) planned.nextChunk();
            planned.row(row + 1, 0, row == seller ? int32(2000) : int32(-2000));
        }
        planned.trade(0, seller, buyer, energyWh, price);
        planned.trade(1, seller, buyer, energyWh, price);
        planned.redispatch(seller / 2, seller, 1500, 70_000);
    }

    function _read(uint256 seed) private {
        for (uint256 row; row < 4; ++row) {
            int32 netWh = int32(uint32((seed >> (32 * row)) % 4001)) - 2000;
            draft.meter(row / 2, 0, netWh, netWh > 0 ? uint32(netWh) : 0, 0);
        }
    }
}

contract InvariantsTest {
    struct Target {
        address addr;
        bytes4[] selectors;
    }

    Community private _community;
    Settlement private _settlement;
    NRGcoin private _token;
    uint256[] private _ids = [1, 2, 3, 4, SUPPLIER_ACCOUNT, DSO_ACCOUNT, ISSUER_ACCOUNT, TRANSIT_ACCOUNT];

    function setUp() public {
        _community = Community(deploy("Invariants.t.sol:Community", ""));
        (_settlement, _token) = _community.contracts();
    }

    function invariant_accountsSumToTheNrgHeld() public view {
        Account[] memory accounts = _settlement.accounts(_ids);
        int256 total;
        for (uint256 i; i < accounts.length; ++i) {
            total += accounts[i].balance;
        }
        vm.assertEq(total, int256(_token.balanceOf(address(_settlement))));
    }

    function invariant_supplyIsIssuedLessRedeemedPlusRewards() public view {
        vm.assertEq(
            _token.totalSupply(), _settlement.issued() + _settlement.rewardsMinted() - _settlement.redeemed()
        );
    }

    function invariant_everyUnspentDepositIsHeldAndWithdrawable() public view {
        Account[] memory accounts = _settlement.accounts(_ids);
        uint256 total;
        for (uint256 i; i < accounts.length; ++i) {
            vm.assertTrue(accounts[i].unspent == 0 || accounts[i].unspent <= accounts[i].balance);
            vm.assertTrue(_settlement.withdrawable(_ids[i]) >= uint256(accounts[i].unspent));
            total += uint256(accounts[i].unspent);
        }
        vm.assertEq(total, _settlement.totalUnspent());
        vm.assertTrue(total <= _token.balanceOf(address(_settlement)));
    }

    function targetContracts() public view returns (address[] memory targets) {
        targets = new address[](1);
        targets[0] = address(_community);
    }

    function excludeSelectors() public view returns (Target[] memory targets) {
        targets = new Target[](1);
        targets[0] = Target(address(_community), new bytes4[](1));
        targets[0].selectors[0] = Fixture.setUp.selector;
    }
}
