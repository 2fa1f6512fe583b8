// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {FixedPointMathLib} from "solady/utils/FixedPointMathLib.sol";

/// @notice The NRGcoin reward rate of an area: q · exp(−(tp − tc)² / a).
library Reward {
    /// @dev The `a` of an area that never produces: its rate is q whatever the balance.
    uint128 internal constant FLAT = type(uint128).max;

    /// @param a In 1e-18 kWh². Zero pays nothing.
    /// @param balanceWh tp − tc.
    /// @return A price, at most `q`.
    function rateDown(uint48 q, uint128 a, int64 balanceWh) internal pure returns (int256) {
        if (a == 0) return 0;
        int256 peak = int256(uint256(q));
        if (a == FLAT) return peak;
        // Wh² is 1e-6 kWh², `a` has 18 decimals and so must the exponent: 1e-6 · 1e18 · 1e18.
        int256 exponent = int256(balanceWh) ** 2 * 1e30 / int256(uint256(a));
        return peak * FixedPointMathLib.expWad(-exponent) / 1e18;
    }
}
