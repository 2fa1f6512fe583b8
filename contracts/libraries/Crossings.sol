// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

/// @notice A fingerprint of the records whose seller and buyer are in different chunks.
struct Crossings {
    uint256 sellerSide;
    uint256 buyerSide;
}

using CrossingsLib for Crossings global;

/// @notice Shows, in two words of storage, that each such record stands in both of its chunks.
/// @dev Each side is the product of (x + record) modulo a prime: a polynomial in x whose roots are that
/// side's records. Two different ones of degree n agree in at most n points. x is the signed digest, a
/// hash of every record, so nobody can choose records to suit it: a forgery passes with odds n / 2^255.
library CrossingsLib {
    uint256 private constant PRIME = 2 ** 255 - 19;

    function none() internal pure returns (Crossings memory) {
        return Crossings({sellerSide: 1, buyerSide: 1});
    }

    /// @param record Below the prime, and different for records of different kinds.
    function add(Crossings memory self, bytes32 digest, uint256 record, bool sellerSide) internal pure {
        uint256 factor = addmod(uint256(digest), record, PRIME);
        if (sellerSide) self.sellerSide = mulmod(self.sellerSide, factor, PRIME);
        else self.buyerSide = mulmod(self.buyerSide, factor, PRIME);
    }

    function matched(Crossings memory self) internal pure returns (bool) {
        return self.sellerSide == self.buyerSide;
    }
}
