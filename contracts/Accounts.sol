// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";

import {NRGcoin} from "./NRGcoin.sol";
import {Registry} from "./Registry.sol";
import {Role, Roles} from "./Roles.sol";
import {ISSUER_ACCOUNT, NRG_PER_MONEY} from "./Types.sol";
import {Codec} from "./libraries/Codec.sol";

/// @notice Amounts in 1e-18 NRG. A balance above `unspent` is earnings, and one below zero is debt.
struct Account {
    int144 balance;
    uint112 unspent; // what is left of the deposits; at most max(balance, 0)
}

/// @notice The accounts and the supply of NRG. These hold after every transaction:
///
///   Σ balance = NRG held by this contract
///   Σ unspent ≤ NRG held by this contract, so that every deposit can be withdrawn at once
///   NRG supply = issued − redeemed + rewardsMinted
///
/// A charge uses up earnings first, then the deposit, and then runs into debt. Earnings are withdrawn only
/// from NRG that is nobody's unspent deposit, first come, first served.
abstract contract Accounts {
    using Codec for bytes;
    using SafeCast for *;

    NRGcoin public immutable token;
    Registry public immutable registry;

    uint256 public totalUnspent;
    uint256 public issued;
    uint256 public redeemed;
    uint256 public rewardsMinted;
    /// @notice The currency that the issuer has put up so that rewards can be redeemed.
    uint256 public rewardsFunded;
    mapping(uint256 id => Account) internal _accounts;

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
    error LengthsDiffer();

    modifier only(Role role) {
        _checkRole(role);
        _;
    }

    constructor(address[5] memory holders) {
        token = new NRGcoin();
        registry = new Registry(holders);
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
        Account storage account = _accounts[id];
        uint256 fromDeposit = amount < account.unspent ? amount : account.unspent;
        account.balance -= amount.toInt256().toInt144();
        account.unspent -= fromDeposit.toUint112();
        totalUnspent -= fromDeposit;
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
        registry.accountHolder(id);
        int256 covered = amount.toInt256();
        if (covered > -_accounts[id].balance) revert BeyondDebt(id);
        if (covered > _accounts[ISSUER_ACCOUNT].balance) revert BeyondIssuerAccount();
        totalUnspent -= _book(ISSUER_ACCOUNT, -covered) + _book(id, covered);
        emit DebtCovered(id, amount);
    }

    function accounts(uint256[] calldata ids) external view returns (Account[] memory found) {
        found = new Account[](ids.length);
        for (uint256 i; i < ids.length; ++i) {
            found[i] = _accounts[ids[i]];
        }
    }

    /// @notice The unspent deposit, and earnings as far as debtors have paid in.
    function withdrawable(uint256 id) public view returns (uint256) {
        Account memory account = _accounts[id];
        if (account.balance <= 0) return 0;
        uint256 balance = int256(account.balance).toUint256();
        uint256 covered = account.unspent + token.balanceOf(address(this)) - totalUnspent;
        return balance < covered ? balance : covered;
    }

    /// @dev Adds `amount` to a balance. The caller books the opposite elsewhere, and takes `spent` off `totalUnspent`.
    function _book(uint256 id, int256 amount) internal returns (uint256 spent) {
        if (amount == 0) return 0;
        Account storage account = _accounts[id];
        (int256 balance, uint256 unspent) = (account.balance, account.unspent);
        // No bill reaches 2^140, and neither does a deposit.
        unchecked {
            balance += amount;
            uint256 credit = balance > 0 ? uint256(balance) : 0;
            if (credit < unspent) (spent, unspent) = (unspent - credit, credit);
        }
        (account.balance, account.unspent) = (balance.toInt144(), uint112(unspent));
    }

    /// @dev Books money on each row's account, and returns the sum of it. The caller books the opposite.
    function _bookRows(bytes calldata rows, int256[] memory money)
        internal
        returns (int256 total, uint256 spent)
    {
        for (uint256 i; i < money.length; ++i) {
            (uint256 member,,) = rows.row(i);
            int256 owed = money[i];
            unchecked {
                total += owed;
                spent += _book(member, owed * NRG_PER_MONEY);
            }
        }
    }

    /// @dev Mints money, which is never negative, to each row's wallet.
    function _mintRewards(bytes calldata rows, int256[] memory money) internal {
        uint256[] memory ids = new uint256[](money.length);
        uint256[] memory amounts = new uint256[](money.length);
        (uint256 count, uint256 total) = (0, 0);
        for (uint256 i; i < money.length; ++i) {
            if (money[i] == 0) continue;
            (ids[count],,) = rows.row(i);
            unchecked {
                total += amounts[count++] = uint256(money[i] * NRG_PER_MONEY);
            }
        }
        if (count == 0) return;
        rewardsMinted += total;
        token.mintEach(registry.walletsOf(Codec.truncate(ids, count)), Codec.truncate(amounts, count));
    }

    function _checkRole(Role role) private view {
        if (msg.sender != registry.holderOf(role)) revert Roles.Unauthorized(role);
    }

    function _deposit(uint256 id, uint256 amount) private {
        registry.accountHolder(id);
        Account storage account = _accounts[id];
        int256 balance = account.balance + amount.toInt256();
        uint256 credit = balance > 0 ? balance.toUint256() : 0;
        uint256 kept = amount < credit ? amount : credit;
        account.balance = balance.toInt144();
        account.unspent += kept.toUint112();
        totalUnspent += kept;
        emit Deposited(id, msg.sender, amount);
    }

    function _issue(address wallet, uint256 amount) private {
        // Bounded, so that no issue can leave the supply too full to mint a reward.
        issued += amount.toUint112();
        emit Issued(wallet, amount);
        token.mint(wallet, amount);
    }
}
