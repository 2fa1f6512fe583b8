// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

enum Role {
    Admin,
    Oracle,
    Dso,
    Supplier,
    Issuer
}

/// @notice One address for each role. The oracle's key is the one that stays online, so it may hold no other.
abstract contract Roles {
    /// @notice The contract that created this one. It can hold no role and no membership.
    address public immutable settlement = msg.sender;
    /// @notice Becomes the admin once it accepts, so that a mistyped address cannot end all administration.
    address public proposedAdmin;
    address[5] private _holders;

    event RoleSet(Role indexed role, address indexed holder);
    event AdminProposed(address indexed proposed);

    error Unauthorized(Role needed);
    error BadAddress(address given);
    error OracleHoldsAnotherRole();

    modifier onlyAdmin() {
        if (msg.sender != holderOf(Role.Admin)) revert Unauthorized(Role.Admin);
        _;
    }

    /// @param holders In the order of `Role`.
    constructor(address[5] memory holders) {
        for (uint256 role; role < holders.length; ++role) {
            _setRole(Role(role), holders[role]);
        }
    }

    /// @notice The supplier's, DSO's and issuer's accounts go with their roles. A new admin is only proposed.
    // `_checkAddress` makes it.
    // slither-disable-next-line missing-zero-check
    function setRole(Role role, address holder) external onlyAdmin {
        if (role != Role.Admin) return _setRole(role, holder);
        _checkAddress(holder);
        proposedAdmin = holder;
        emit AdminProposed(holder);
    }

    function acceptAdmin() external {
        if (msg.sender != proposedAdmin) revert Unauthorized(Role.Admin);
        delete proposedAdmin;
        _setRole(Role.Admin, msg.sender);
    }

    function holderOf(Role role) public view returns (address) {
        return _holders[uint256(role)];
    }

    function _checkAddress(address given) internal view {
        if (given == address(0) || given == settlement) revert BadAddress(given);
    }

    function _setRole(Role role, address holder) private {
        _checkAddress(holder);
        _holders[uint256(role)] = holder;
        address oracle = holderOf(Role.Oracle);
        for (uint256 other; oracle != address(0) && other < _holders.length; ++other) {
            if (Role(other) != Role.Oracle && _holders[other] == oracle) revert OracleHoldsAnotherRole();
        }
        emit RoleSet(role, holder);
    }
}
