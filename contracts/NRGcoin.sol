// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {ERC20} from "@openzeppelin/contracts/token/ERC20/ERC20.sol";
import {ERC20Permit} from "@openzeppelin/contracts/token/ERC20/extensions/ERC20Permit.sol";

import {Registry} from "./Registry.sol";
import {Codec} from "./libraries/Codec.sol";

/// @notice One NRG stands for one unit of the community's currency. Only the settlement that created the
/// token mints and burns it.
contract NRGcoin is ERC20, ERC20Permit {
    address public immutable settlement = msg.sender;
    Registry private immutable _registry;

    error NotSettlement();
    /// @dev NRG sent straight to the settlement would belong to no account, and be lost.
    error UseDeposit();

    modifier onlySettlement() {
        if (msg.sender != settlement) revert NotSettlement();
        _;
    }

    constructor(Registry registry) ERC20("NRGcoin", "NRG") ERC20Permit("NRGcoin") {
        _registry = registry;
    }

    function mint(address wallet, uint256 amount) external onlySettlement {
        _mint(wallet, amount);
    }

    /// @notice Mints each of `Codec`'s reward records to its member's wallet.
    function mintRewards(bytes calldata rewards) external onlySettlement {
        address[] memory wallets = _registry.walletsOf(rewards);
        for (uint256 i; i < wallets.length; ++i) {
            (, uint256 amount) = Codec.reward(rewards, i);
            _mint(wallets[i], amount);
        }
    }

    function burn(address wallet, uint256 amount) external onlySettlement {
        _burn(wallet, amount);
    }

    function _update(address from, address to, uint256 amount) internal override {
        if (to == settlement && msg.sender != settlement) revert UseDeposit();
        super._update(from, to, amount);
    }
}
