// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {ACCOUNT_PAIRS, MAX_MEMBERS} from "../Types.sol";

/// @notice One member's line in a chunk, unpacked. `Codec` relies on the order of the fields.
struct Row {
    uint256 member;
    uint256 area;
    int256 scheduledWh;
    int256 soldWh; // these three are sums over the trades that were added
    int256 boughtWh;
    int256 money; // received less paid
    int256 netWh; // these three are the reading
    int256 rewardedWh;
    uint256 estimated;
    int256 reward; // money
}

// Assembly is this library's purpose. tests/contracts/Codec.t.sol holds it against plain Solidity.
// slither-disable-start assembly

/// @notice All the packing and assembly of the contracts, and none of their rules. Records are big-endian,
/// in two's complement, with no padding:
///
///   row         member u24 | area u16 | scheduledWh i32
///   trade       seller row u24 | buyer row u24 | energyWh u32 | price i48      (reserve contracts too)
///   redispatch  row u24 | energyWh i32 | price i48
///   meter       netWh i32 | rewardedWh u32 | estimated u8
///   shares      sellerWh u32 | buyerWh u32
///   reward      member u24 | amount u136                                       (from the settlement to the token)
///
/// @dev Neither `i` nor `id` is checked: one must be below the `count` of `data`, the other an account's. With these widths an energy
/// times a price is under 2^81, which is why sums of them are left unchecked, here and elsewhere.
library Codec {
    uint256 internal constant ROW = 9;
    uint256 internal constant TRADE = 16;
    uint256 internal constant REDISPATCH = 13;
    uint256 internal constant METER = 9;
    uint256 internal constant SHARES = 8;
    uint256 internal constant REWARD = 20;
    uint256 private constant UNPACKED_ROW = 0x140;

    error RaggedRecords();
    error AccountOverflow();

    function count(bytes calldata data, uint256 size) internal pure returns (uint256) {
        if (data.length % size != 0) revert RaggedRecords();
        return data.length / size;
    }

    /// @notice Unpacks a chunk's rows, with no trade or reading in them yet.
    function toRows(bytes calldata data) internal pure returns (Row[] memory rows) {
        uint256 length = count(data, ROW);
        assembly ("memory-safe") {
            rows := mload(0x40)
            mstore(rows, length)
            let entry := add(rows, 0x20)
            let row := add(entry, shl(5, length))
            calldatacopy(row, calldatasize(), mul(length, UNPACKED_ROW)) // zeros
            let end := add(data.offset, data.length)
            for { let from := data.offset } lt(from, end) { from := add(from, ROW) } {
                let word := calldataload(from)
                mstore(row, shr(232, word)) // member
                mstore(add(row, 0x20), shr(240, shl(24, word))) // area
                mstore(add(row, 0x40), sar(224, shl(40, word))) // scheduledWh
                mstore(entry, row)
                entry := add(entry, 0x20)
                row := add(row, UNPACKED_ROW)
            }
            mstore(0x40, row)
        }
    }

    /// @notice Fills in the rows' readings. There must be one meter record for each row.
    function addMeters(Row[] memory rows, bytes calldata data) internal pure {
        if (data.length != rows.length * METER) revert RaggedRecords();
        assembly ("memory-safe") {
            let end := add(data.offset, data.length)
            for { let from := data.offset } lt(from, end) { from := add(from, METER) } {
                rows := add(rows, 0x20)
                let row := mload(rows)
                let word := calldataload(from)
                mstore(add(row, 0xc0), sar(224, word)) // netWh
                mstore(add(row, 0xe0), shr(224, shl(32, word))) // rewardedWh
                mstore(add(row, 0x100), byte(8, word)) // estimated
            }
        }
    }

    /// @notice Adds each trade's energy and money to whichever of its parties are among `rows`.
    function addTrades(Row[] memory rows, uint256 firstRow, bytes calldata data)
        internal
        pure
        returns (uint256 partiesElsewhere)
    {
        count(data, TRADE);
        assembly ("memory-safe") {
            let end := add(data.offset, data.length)
            let length := mload(rows)
            rows := add(rows, 0x20)
            for { let from := data.offset } lt(from, end) { from := add(from, TRADE) } {
                let word := calldataload(from)
                let energyWh := shr(224, shl(48, word))
                let money := mul(energyWh, sar(208, shl(80, word)))
                // A row before the chunk wraps round to one far beyond it.
                let party := sub(shr(232, word), firstRow)
                switch lt(party, length)
                case 1 {
                    let row := mload(add(rows, shl(5, party)))
                    mstore(add(row, 0x60), add(mload(add(row, 0x60)), energyWh)) // soldWh
                    mstore(add(row, 0xa0), add(mload(add(row, 0xa0)), money))
                }
                default { partiesElsewhere := add(partiesElsewhere, 1) }
                party := sub(shr(232, shl(24, word)), firstRow)
                switch lt(party, length)
                case 1 {
                    let row := mload(add(rows, shl(5, party)))
                    mstore(add(row, 0x80), add(mload(add(row, 0x80)), energyWh)) // boughtWh
                    mstore(add(row, 0xa0), sub(mload(add(row, 0xa0)), money))
                }
                default { partiesElsewhere := add(partiesElsewhere, 1) }
            }
        }
    }

    /// @notice The index of the first trade with no energy or a price outside [lowest, highest], or their count.
    function firstOutlier(bytes calldata data, int256 lowest, int256 highest)
        internal
        pure
        returns (uint256 i)
    {
        assembly ("memory-safe") {
            let end := add(data.offset, data.length)
            let from := data.offset
            for {} lt(from, end) { from := add(from, TRADE) } {
                let word := shl(48, calldataload(from))
                let price := sar(208, shl(32, word))
                if or(iszero(shr(224, word)), or(slt(price, lowest), sgt(price, highest))) { break }
            }
            i := div(sub(from, data.offset), TRADE)
        }
    }

    function trade(bytes calldata data, uint256 i)
        internal
        pure
        returns (uint256 seller, uint256 buyer, int256 energyWh, int256 price)
    {
        assembly ("memory-safe") {
            let word := calldataload(add(data.offset, mul(i, TRADE)))
            seller := shr(232, word)
            buyer := shr(232, shl(24, word))
            energyWh := shr(224, shl(48, word))
            price := sar(208, shl(80, word))
        }
    }

    function redispatch(bytes calldata data, uint256 i)
        internal
        pure
        returns (uint256 row, int256 energyWh, int256 price)
    {
        assembly ("memory-safe") {
            let word := calldataload(add(data.offset, mul(i, REDISPATCH)))
            row := shr(232, word)
            energyWh := sar(224, shl(24, word))
            price := sar(208, shl(56, word))
        }
    }

    function shares(bytes calldata data, uint256 i) internal pure returns (int256 sellerWh, int256 buyerWh) {
        assembly ("memory-safe") {
            let word := calldataload(add(data.offset, mul(i, SHARES)))
            sellerWh := shr(224, word)
            buyerWh := shr(224, shl(32, word))
        }
    }

    /// @notice A whole record of up to 32 bytes as one number.
    function record(bytes calldata data, uint256 size, uint256 i) internal pure returns (uint256 value) {
        assembly ("memory-safe") {
            value := shr(sub(256, mul(8, size)), calldataload(add(data.offset, mul(i, size))))
        }
    }

    /// @notice `table[member]` for each packed row, as four bytes each.
    function gather(uint32[MAX_MEMBERS + 1] storage table, bytes calldata rows)
        internal
        view
        returns (bytes memory values)
    {
        // The last store writes a whole word, so allocate room for it.
        values = new bytes(4 * count(rows, ROW) + 32);
        assembly ("memory-safe") {
            mstore(values, sub(mload(values), 32))
            let to := add(values, 0x20)
            let end := add(rows.offset, rows.length)
            let index := not(0)
            let slot := 0
            for { let from := rows.offset } lt(from, end) { from := add(from, ROW) } {
                let member := shr(232, calldataload(from))
                if xor(shr(3, member), index) {
                    index := shr(3, member)
                    slot := sload(add(table.slot, index))
                }
                mstore(to, shl(224, shr(shl(5, and(member, 7)), slot)))
                to := add(to, 4)
            }
        }
    }

    /// @notice A reward record for each row whose `reward` is above zero, times `scale`, and their sum.
    function packRewards(Row[] memory rows, int256 scale)
        internal
        pure
        returns (bytes memory data, uint256 total)
    {
        data = new bytes(rows.length * REWARD + 32);
        assembly ("memory-safe") {
            let to := add(data, 0x20)
            for { let end := add(rows, shl(5, mload(rows))) } lt(rows, end) {} {
                rows := add(rows, 0x20)
                let row := mload(rows)
                let amount := mul(mload(add(row, 0x120)), scale)
                if sgt(amount, 0) {
                    mstore(to, or(shl(232, mload(row)), shl(96, amount)))
                    total := add(total, amount)
                    to := add(to, REWARD)
                }
            }
            mstore(data, sub(to, add(data, 0x20)))
        }
    }

    function reward(bytes calldata data, uint256 i) internal pure returns (uint256 member, uint256 amount) {
        assembly ("memory-safe") {
            let word := calldataload(add(data.offset, mul(i, REWARD)))
            member := shr(232, word)
            amount := shr(120, shl(24, word))
        }
    }

    /// @notice One of the values that `gather` returns.
    function gathered(bytes memory values, uint256 i) internal pure returns (uint256 value) {
        assembly ("memory-safe") {
            value := shr(224, mload(add(add(values, 0x20), shl(2, i))))
        }
    }

    /// @notice Half of a slot, the low one for an even id: top i127 | earning u1.
    function loadTop(uint256[ACCOUNT_PAIRS] storage pairs, uint256 id)
        internal
        view
        returns (int256 top, bool earning)
    {
        assembly ("memory-safe") {
            let half := shr(shl(7, and(id, 1)), sload(add(pairs.slot, shr(1, id))))
            top := sar(129, shl(128, half))
            earning := and(half, 1)
        }
    }

    /// @notice Reverts if `top` does not fit.
    function storeTop(uint256[ACCOUNT_PAIRS] storage pairs, uint256 id, int256 top, bool earning) internal {
        uint256 lost;
        assembly ("memory-safe") {
            lost := xor(top, sar(129, shl(129, top)))
            let slot := add(pairs.slot, shr(1, id))
            let shift := shl(7, and(id, 1))
            let pair := sload(slot)
            let change := shr(128, shl(128, xor(shr(shift, pair), or(shl(1, top), earning))))
            sstore(slot, xor(pair, shl(shift, change)))
        }
        if (lost != 0) revert AccountOverflow();
    }

    /// @notice Cuts `values` down, in place, to a `length` that it already has at least.
    function truncate(uint256[] memory values, uint256 length) internal pure returns (uint256[] memory) {
        assembly ("memory-safe") {
            mstore(values, length)
        }
        return values;
    }
}
// slither-disable-end assembly
