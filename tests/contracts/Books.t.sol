// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Books} from "../../contracts/libraries/Books.sol";
import {vm} from "./support/Vm.sol";

contract BooksTest {
    Books private _books;

    /// @dev Small amounts, so that balances often land exactly on zero and on the deposit.
    function testFuzz_agreesWithTwoPlainNumbers(uint8 deposit, int8[24] calldata amounts) public {
        int256 unspent = int256(uint256(deposit % 12));
        int256 balance = unspent;
        _books.write(7, balance, unspent);
        for (uint256 i; i < amounts.length; ++i) {
            balance += amounts[i] % 6;
            int256 left = balance < 0 ? int256(0) : (balance < unspent ? balance : unspent);
            vm.assertEq(_books.add(7, amounts[i] % 6), unspent - left);
            unspent = left;
            (int256 storedBalance, int256 storedUnspent) = _books.read(7);
            vm.assertEq(storedBalance, balance);
            vm.assertEq(storedUnspent, unspent);
        }
    }
}
