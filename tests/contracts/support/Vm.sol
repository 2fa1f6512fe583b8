// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

/// @notice The cheatcodes that these tests use. forge-std has no official npm package.
interface Vm {
    function addr(uint256 key) external pure returns (address);
    function assertEq(int256 left, int256 right) external pure;
    function assertEq(uint256 left, uint256 right) external pure;
    function assertEq(address left, address right) external pure;
    function assertEq(bytes32 left, bytes32 right) external pure;
    function assertEq(bytes calldata left, bytes calldata right) external pure;
    function assertTrue(bool condition) external pure;
    function chainId(uint256 id) external;
    function expectEmit() external;
    function expectPartialRevert(bytes4 selector) external;
    function expectRevert(bytes calldata data) external;
    function getCode(string calldata artifact) external view returns (bytes memory);
    function prank(address sender) external;
    function sign(uint256 key, bytes32 digest) external pure returns (uint8 v, bytes32 r, bytes32 s);
    function store(address target, bytes32 slot, bytes32 value) external;
    function warp(uint256 time) external;
}

Vm constant vm = Vm(address(uint160(uint256(keccak256("hevm cheat code")))));

address constant ADMIN = address(0xA1);
address constant ORACLE = address(0xA2);
address constant SUPPLIER = address(0xA3);
address constant ISSUER = address(0xA4);
address constant STRANGER = address(0xA5);
uint256 constant DSO_KEY = 0xD50;
uint40 constant START = 1_748_772_000;

/// @dev From forge's build, which spares every test contract a copy of the code and the compiler most of its time.
function deploy(string memory artifact, bytes memory arguments) returns (address made) {
    bytes memory code = bytes.concat(vm.getCode(artifact), arguments);
    assembly ("memory-safe") {
        made := create(0, add(code, 0x20), mload(code))
        if iszero(made) {
            returndatacopy(0, 0, returndatasize())
            revert(0, returndatasize())
        }
    }
}
