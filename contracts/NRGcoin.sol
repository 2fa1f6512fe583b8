// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {ERC20} from "@openzeppelin/contracts/token/ERC20/ERC20.sol";
import {ERC20Permit} from "@openzeppelin/contracts/token/ERC20/extensions/ERC20Permit.sol";

/// @notice One NRG stands for one unit of the community's currency. Only the settlement that created the
/// token mints and burns it.
contract NRGcoin is ERC20, ERC20Permit {
    address public immutable settlement = msg.sender;

    error NotSettlement();
    /// @dev NRG sent straight to the settlement would belong to no account, and be lost.
    error UseDeposit();

    modifier onlySettlement() {
        if (msg.sender != settlement) revert NotSettlement();
        _;
    }

    constructor() ERC20("NRGcoin", "NRG") ERC20Permit("NRGcoin") {}

    function mint(address wallet, uint256 amount) external onlySettlement {
        _mint(wallet, amount);
    }

    function mintEach(address[] calldata wallets, uint256[] calldata amounts) external onlySettlement {
        for (uint256 i; i < wallets.length; ++i) {
            _mint(wallets[i], amounts[i]);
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
