// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

/// @notice The packed records of a chunk: big-endian, two's complement, with no padding.
///
///   row         member u24 | area u16 | scheduledWh i32
///   trade       seller row u24 | buyer row u24 | energyWh u32 | price i48      (reserve contracts too)
///   redispatch  row u24 | energyWh i32 | price i48
///   meter       netWh i32 | rewardedWh u32 | estimated u8
///   shares      sellerWh u32 | buyerWh u32
///
/// @dev The readers check no bounds: `i` must be below the `count` of `data`. The widths above are what
/// makes the other libraries' unchecked arithmetic safe, since energy × price stays under 2^81.
library Codec {
    uint256 internal constant ROW = 9;
    uint256 internal constant TRADE = 16;
    uint256 internal constant REDISPATCH = 13;
    uint256 internal constant METER = 9;
    uint256 internal constant SHARES = 8;

    error RaggedRecords();

    function count(bytes calldata data, uint256 size) internal pure returns (uint256) {
        if (data.length % size != 0) revert RaggedRecords();
        return data.length / size;
    }

    function row(bytes calldata data, uint256 i)
        internal
        pure
        returns (uint256 member, uint256 area, int256 scheduledWh)
    {
        assembly ("memory-safe") {
            let word := calldataload(add(data.offset, mul(i, ROW)))
            member := shr(232, word)
            area := shr(240, shl(24, word))
            scheduledWh := sar(224, shl(40, word))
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

    /// @notice The trade in the low 128 bits of `word`, as `record` returns it.
    function trade(uint256 word)
        internal
        pure
        returns (uint256 seller, uint256 buyer, int256 energyWh, int256 price)
    {
        assembly ("memory-safe") {
            seller := shr(232, shl(128, word))
            buyer := shr(232, shl(152, word))
            energyWh := shr(224, shl(176, word))
            price := signextend(5, word)
        }
    }

    function redispatch(bytes calldata data, uint256 i)
        internal
        pure
        returns (uint256 rowIndex, int256 energyWh, int256 price)
    {
        assembly ("memory-safe") {
            let word := calldataload(add(data.offset, mul(i, REDISPATCH)))
            rowIndex := shr(232, word)
            energyWh := sar(224, shl(24, word))
            price := sar(208, shl(56, word))
        }
    }

    function meter(bytes calldata data, uint256 i)
        internal
        pure
        returns (int256 netWh, int256 rewardedWh, uint256 estimated)
    {
        assembly ("memory-safe") {
            let word := calldataload(add(data.offset, mul(i, METER)))
            netWh := sar(224, word)
            rewardedWh := shr(224, shl(32, word))
            estimated := byte(8, word)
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

    /// @notice Cuts `values` down, in place, to a `length` that it already has at least.
    function truncate(uint256[] memory values, uint256 length) internal pure returns (uint256[] memory) {
        assembly ("memory-safe") {
            mstore(values, length)
        }
        return values;
    }
}
