// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {ACCOUNT_PAIRS} from "../Types.sol";
import {Codec} from "./Codec.sol";

/// @notice Every account's balance, and how much of it is an unspent deposit.
/// @dev An account is a stack of at most two layers, and a bill moves only the top one:
///
///   with earnings   top = the earnings, above the unspent deposit in `beneath`
///   without         top = the unspent deposit, or if negative the debt; `beneath` is out of date
///
/// So a bill seldom touches `beneath`, and two tops share a slot. That halves an interval's largest cost.
struct Books {
    uint256[ACCOUNT_PAIRS] tops;
    mapping(uint256 id => int256) beneath;
}

using BooksLib for Books global;

library BooksLib {
    function read(Books storage books, uint256 id) internal view returns (int256 balance, int256 unspent) {
        (int256 top, bool earning) = Codec.loadTop(books.tops, id);
        if (!earning) return (top, top > 0 ? top : int256(0));
        unspent = books.beneath[id];
        return (top + unspent, unspent);
    }

    /// @param unspent From 0 to max(balance, 0).
    function write(Books storage books, uint256 id, int256 balance, int256 unspent) internal {
        bool earning = balance > unspent;
        if (earning) books.beneath[id] = unspent;
        Codec.storeTop(books.tops, id, earning ? balance - unspent : balance, earning);
    }

    /// @notice Income pays off debt, then counts as earnings. A charge uses up earnings, then the deposit.
    /// @return spent How much of the deposit it used.
    function add(Books storage books, uint256 id, int256 amount) internal returns (int256 spent) {
        (int256 top, bool earning) = Codec.loadTop(books.tops, id);
        // A top is under 2^126, and no chunk's bills reach 2^140.
        unchecked {
            int256 moved = top + amount;
            bool staysInItsLayer = earning ? (moved > 0) : (amount <= 0 || moved <= 0);
            if (staysInItsLayer) {
                Codec.storeTop(books.tops, id, moved, earning);
                if (earning || top <= 0) return 0;
                return moved > 0 ? -amount : top;
            }
        }
        // The account gains its first earnings, or loses its last.
        (int256 balance, int256 unspent) = read(books, id);
        balance += amount;
        if (balance < unspent) spent = balance > 0 ? unspent - balance : unspent;
        write(books, id, balance, unspent - spent);
    }
}
