// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Role, Roles} from "./Roles.sol";
import {DSO_ACCOUNT, ISSUER_ACCOUNT, MAX_MEMBERS, SUPPLIER_ACCOUNT} from "./Types.sol";
import {Codec} from "./libraries/Codec.sol";

enum Status {
    None,
    Active,
    Suspended,
    Removed
}

/// @notice What the admin sets for a member. The highest value of either limit sets none.
struct Membership {
    address wallet;
    uint32 connectionW;
    uint128 creditLimit; // in 1e-18 NRG
}

struct Member {
    address wallet;
    uint32 connectionW;
    Status status;
    uint128 creditLimit;
}

/// @notice Who takes part, and who holds each role. Ids count from 1 and are never used again.
/// @dev Only an active member can be in a new schedule. Whatever its status, a member keeps its account and
/// wallet, so the intervals that it is already in still settle and it can still withdraw.
contract Registry is Roles {
    uint128 private constant NO_CREDIT_LIMIT = type(uint128).max;

    uint32 public memberCount;
    /// @notice How many members have a credit limit. With none, a schedule is spared reading every account.
    uint32 public creditLimitCount;
    /// @notice A wallet's latest membership, or 0.
    mapping(address wallet => uint256) public idOf;
    mapping(uint256 id => Member) private _members;
    /// @dev The connection of an active member, else 0: all that a schedule needs, eight to a slot.
    uint32[MAX_MEMBERS + 1] private _activeW;

    /// @notice A member's whole record, after any change to it.
    event MemberSet(
        uint256 indexed id, address indexed wallet, Status status, uint32 connectionW, uint128 creditLimit
    );

    error UnknownMember(uint256 id);
    error WalletInUse(address wallet);
    error ZeroConnection();
    error WrongFirstId(uint256 expected);
    error TooManyMembers();
    error BadStatus(Status from, Status to);

    constructor(address[5] memory holders) Roles(holders) {}

    /// @param firstId The id that the first of them gets. Naming it keeps a repeated or reordered transaction
    /// from giving anyone an id that was meant for another.
    function addMembers(uint256 firstId, Membership[] calldata added) external onlyAdmin {
        if (firstId != memberCount + 1) revert WrongFirstId(memberCount + 1);
        uint256 count = memberCount + added.length;
        if (count > MAX_MEMBERS) revert TooManyMembers();
        // MAX_MEMBERS fits.
        // forge-lint: disable-next-line(unsafe-typecast)
        memberCount = uint32(count);
        for (uint256 i; i < added.length; ++i) {
            Member storage member = _members[firstId + i];
            member.status = Status.Active;
            member.creditLimit = NO_CREDIT_LIMIT;
            _setWallet(firstId + i, member, added[i].wallet);
            _setLimits(member, added[i].connectionW, added[i].creditLimit);
            _publish(firstId + i, member);
        }
    }

    /// @notice Suspends, reinstates or removes a member. Removal is final.
    function setStatus(uint256 id, Status status) external onlyAdmin {
        Member storage member = _known(id);
        if (status == Status.None || status == member.status || member.status == Status.Removed) {
            revert BadStatus(member.status, status);
        }
        member.status = status;
        _publish(id, member);
    }

    /// @notice Replaces a lost address. The account and later rewards follow; NRG in the old wallet does not.
    function setWallet(uint256 id, address wallet) external onlyAdmin {
        Member storage member = _known(id);
        if (idOf[member.wallet] == id) delete idOf[member.wallet];
        _setWallet(id, member, wallet);
        _publish(id, member);
    }

    function setLimits(uint256 id, uint32 connectionW, uint128 creditLimit) external onlyAdmin {
        Member storage member = _known(id);
        _setLimits(member, connectionW, creditLimit);
        _publish(id, member);
    }

    /// @notice An unknown id has the status `None`.
    function members(uint256[] calldata ids) external view returns (Member[] memory found) {
        found = new Member[](ids.length);
        for (uint256 i; i < ids.length; ++i) {
            found[i] = _members[ids[i]];
        }
    }

    /// @notice Who may withdraw from an account.
    function accountHolder(uint256 id) external view returns (address) {
        if (id == SUPPLIER_ACCOUNT) return holderOf(Role.Supplier);
        if (id == DSO_ACCOUNT) return holderOf(Role.Dso);
        if (id == ISSUER_ACCOUNT) return holderOf(Role.Issuer);
        return _known(id).wallet;
    }

    function creditLimitOf(uint256 id) external view returns (uint128) {
        return _members[id].creditLimit;
    }

    /// @notice The wallet of the member in each of `Codec`'s reward records.
    function walletsOf(bytes calldata rewards) external view returns (address[] memory wallets) {
        wallets = new address[](Codec.count(rewards, Codec.REWARD));
        for (uint256 i; i < wallets.length; ++i) {
            (uint256 id,) = Codec.reward(rewards, i);
            wallets[i] = _members[id].wallet;
        }
    }

    /// @notice The connection of each packed row's member, in four bytes; 0 unless it is active.
    function activeConnectionsW(bytes calldata rows) external view returns (bytes memory) {
        return Codec.gather(_activeW, rows);
    }

    function _setWallet(uint256 id, Member storage member, address wallet) private {
        _checkAddress(wallet);
        member.wallet = wallet;
        // A removed member's account may go to the wallet with which its owner has joined again.
        if (member.status == Status.Removed && idOf[wallet] != 0) return;
        Status other = _members[idOf[wallet]].status;
        if (other == Status.Active || other == Status.Suspended) revert WalletInUse(wallet);
        idOf[wallet] = id;
    }

    // The count's slot is warm after the first member of a batch.
    // slither-disable-next-line costly-loop
    function _setLimits(Member storage member, uint32 connectionW, uint128 creditLimit) private {
        if (connectionW == 0) revert ZeroConnection();
        if (member.creditLimit != NO_CREDIT_LIMIT) --creditLimitCount;
        if (creditLimit != NO_CREDIT_LIMIT) ++creditLimitCount;
        (member.connectionW, member.creditLimit) = (connectionW, creditLimit);
    }

    function _publish(uint256 id, Member storage member) private {
        _activeW[id] = member.status == Status.Active ? member.connectionW : 0;
        emit MemberSet(id, member.wallet, member.status, member.connectionW, member.creditLimit);
    }

    function _known(uint256 id) private view returns (Member storage member) {
        member = _members[id];
        if (member.status == Status.None) revert UnknownMember(id);
    }
}
