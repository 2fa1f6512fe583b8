// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";

import {NRGcoin} from "./NRGcoin.sol";
import {Registry} from "./Registry.sol";
import {Role, Roles} from "./Roles.sol";
import {Account, ISSUER_ACCOUNT, NRG_PER_MONEY, TRANSIT_ACCOUNT} from "./Types.sol";
import {Books} from "./libraries/Books.sol";
import {Codec, Row} from "./libraries/Codec.sol";

// The token and the registry are this contract's own. They call nothing back, revert rather than return false,
// and can be asked in a loop, whose length the issuer chooses.
// slither-disable-start unchecked-transfer,reentrancy-events,calls-loop,costly-loop
// forge-lint: disable-start(erc20-unchecked-transfer)

/// @notice The accounts and the supply of NRG. These hold after every transaction:
///
///   Σ balance = NRG held by this contract
///   Σ unspent ≤ NRG held by this contract, so that every deposit can be withdrawn at once
///   NRG supply = issued − redeemed + rewardsMinted
///
/// A charge uses up earnings first, then the deposit, and then runs into debt. Earnings are withdrawn only
/// from NRG that is nobody's unspent deposit, first come, first served.
abstract contract Accounts {
    using SafeCast for int256;
    using SafeCast for uint256;

    uint256 private constant MAX_SUPPLY = type(uint112).max;

    NRGcoin public immutable token;
    Registry public immutable registry;

    uint256 public totalUnspent;
    uint256 public issued;
    uint256 public redeemed;
    uint256 public rewardsMinted;
    /// @notice The currency that the issuer has put up so that rewards can be redeemed.
    uint256 public rewardsFunded;
    Books private _books;

    event Deposited(uint256 indexed id, address indexed payer, uint256 amount);
    event Withdrawn(uint256 indexed id, address indexed holder, uint256 amount);
    event Issued(address indexed to, uint256 amount);
    event Redeemed(uint256 amount);
    event RewardsFunded(uint256 amount);
    event DebtCovered(uint256 indexed id, uint256 amount);

    error NotHolder(uint256 id);
    error BeyondWithdrawable(uint256 withdrawable);
    error BeyondBacking(uint256 backing);
    error BeyondDebt(uint256 id);
    error BeyondIssuerAccount();
    error SupplyTooLarge();
    error LengthsDiffer();

    modifier only(Role role) {
        _checkRole(role);
        _;
    }

    constructor(address[5] memory holders) {
        registry = new Registry(holders);
        token = new NRGcoin(registry);
    }

    /// @notice Pays into any account from the caller's wallet. Debt is paid off first.
    function deposit(uint256 id, uint256 amount) public {
        _deposit(id, amount);
        token.transferFrom(msg.sender, address(this), amount);
    }

    function depositWithPermit(uint256 id, uint256 amount, uint256 deadline, uint8 v, bytes32 r, bytes32 s)
        external
    {
        // Anyone who sees a permit can use it first. The allowance is then there all the same.
        if (token.allowance(msg.sender, address(this)) < amount) {
            token.permit(msg.sender, address(this), amount, deadline, v, r, s);
        }
        deposit(id, amount);
    }

    /// @notice Pays out to the account's holder: from the deposit first, then from earnings. Never paused.
    function withdraw(uint256 id, uint256 amount) external {
        if (msg.sender != registry.accountHolder(id)) revert NotHolder(id);
        uint256 most = withdrawable(id);
        if (amount > most) revert BeyondWithdrawable(most);
        (int256 balance, int256 unspent) = _books.read(id);
        int256 paid = amount.toInt256();
        int256 fromDeposit = paid < unspent ? paid : unspent;
        _books.write(id, balance - paid, unspent - fromDeposit);
        totalUnspent -= fromDeposit.toUint256();
        emit Withdrawn(id, msg.sender, amount);
        token.transfer(msg.sender, amount);
    }

    /// @notice Mints NRG to a wallet against currency paid in. To pay into an account, use `issueDeposits`.
    function issue(address wallet, uint256 amount) external only(Role.Issuer) {
        if (wallet == address(this)) revert Roles.BadAddress(wallet);
        _issue(wallet, amount);
    }

    /// @notice Mints NRG straight into accounts, as their deposits.
    function issueDeposits(uint256[] calldata ids, uint256[] calldata amounts) external only(Role.Issuer) {
        if (ids.length != amounts.length) revert LengthsDiffer();
        uint256 total = 0;
        for (uint256 i; i < ids.length; ++i) {
            _deposit(ids[i], amounts[i]);
            total += amounts[i];
        }
        _issue(address(this), total);
    }

    /// @notice Burns NRG that a holder has sent to the issuer's wallet in exchange for currency.
    /// No more can be paid out than came in, through `issue` and `fundRewards`.
    function redeem(uint256 amount) external only(Role.Issuer) {
        uint256 backing = issued + rewardsFunded - redeemed;
        if (amount > backing) revert BeyondBacking(backing);
        redeemed += amount;
        emit Redeemed(amount);
        token.burn(msg.sender, amount);
    }

    /// @notice Records currency put up for rewards, which are minted with none paid in.
    function fundRewards(uint256 amount) external only(Role.Issuer) {
        rewardsFunded += amount.toUint112();
        emit RewardsFunded(amount);
    }

    /// @notice Pays off an account's debt from the issuer's account, which may not go into debt for it.
    function coverDebt(uint256 id, uint256 amount) external only(Role.Issuer) {
        _checkAccount(id);
        int256 covered = amount.toInt256();
        if (covered > -_balanceOf(id)) revert BeyondDebt(id);
        if (covered > _balanceOf(ISSUER_ACCOUNT)) revert BeyondIssuerAccount();
        totalUnspent -= (_book(ISSUER_ACCOUNT, -covered) + _book(id, covered)).toUint256();
        emit DebtCovered(id, amount);
    }

    function accounts(uint256[] calldata ids) external view returns (Account[] memory found) {
        found = new Account[](ids.length);
        for (uint256 i; i < ids.length; ++i) {
            if (ids[i] <= TRANSIT_ACCOUNT) (found[i].balance, found[i].unspent) = _books.read(ids[i]);
        }
    }

    /// @notice The unspent deposit, and earnings as far as debtors have paid in.
    function withdrawable(uint256 id) public view returns (uint256) {
        if (id >= TRANSIT_ACCOUNT) return 0;
        (int256 balance, int256 unspent) = _books.read(id);
        if (balance <= 0) return 0;
        uint256 covered = unspent.toUint256() + token.balanceOf(address(this)) - totalUnspent;
        return Math.min(balance.toUint256(), covered);
    }

    /// @dev Adds `amount` to a balance. The caller books the opposite, and takes `spent` off `totalUnspent`.
    function _book(uint256 id, int256 amount) internal returns (int256 spent) {
        return amount == 0 ? int256(0) : _books.add(id, amount);
    }

    function _balanceOf(uint256 id) internal view returns (int256 balance) {
        (balance,) = _books.read(id);
    }

    /// @dev Books each row's money on its account, as `_book` does.
    /// @return booked The sum of that money.
    function _bookRows(Row[] memory rows) internal returns (int256 booked, int256 spent) {
        for (uint256 i; i < rows.length; ++i) {
            Row memory row = rows[i];
            if (row.money == 0) continue;
            unchecked {
                booked += row.money;
                spent += _books.add(row.member, row.money * NRG_PER_MONEY);
            }
        }
    }

    function _mintRewards(Row[] memory rows) internal {
        (bytes memory rewards, uint256 total) = Codec.packRewards(rows, NRG_PER_MONEY);
        if (total == 0) return;
        rewardsMinted += total;
        token.mintRewards(rewards);
    }

    /// @dev The registry refuses an id that has no holder.
    function _checkAccount(uint256 id) private view {
        registry.accountHolder(id);
    }

    function _checkRole(Role role) private view {
        if (msg.sender != registry.holderOf(role)) revert Roles.Unauthorized(role);
    }

    function _deposit(uint256 id, uint256 amount) private {
        _checkAccount(id);
        (int256 balance, int256 unspent) = _books.read(id);
        int256 paid = amount.toInt256();
        balance += paid;
        int256 kept = paid < balance ? paid : (balance > 0 ? balance : int256(0));
        _books.write(id, balance, unspent + kept);
        totalUnspent += kept.toUint256();
        emit Deposited(id, msg.sender, amount);
    }

    function _issue(address wallet, uint256 amount) private {
        // Bounded, so that no deposit can leave an account too full for a bill.
        if (amount > MAX_SUPPLY || token.totalSupply() > MAX_SUPPLY - amount) revert SupplyTooLarge();
        issued += amount;
        emit Issued(wallet, amount);
        token.mint(wallet, amount);
    }
}
// forge-lint: disable-end(erc20-unchecked-transfer)
// slither-disable-end unchecked-transfer,reentrancy-events,calls-loop,costly-loop
