// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Settlement} from "../../../contracts/Settlement.sol";
import {Chunk, Readings, Schedule} from "../../../contracts/Types.sol";
import {DSO_KEY, ORACLE, vm} from "./Vm.sol";

/// @notice One interval as a test writes it down, signed as the DSO and sent as the oracle. It checks nothing,
/// and shares no packing or hashing with the contracts.
contract Draft {
    struct Metered {
        uint32 revision;
        int64[] balanceWh;
        bytes32[] hashes;
        bytes[] meters;
        bytes[] shares;
    }

    Settlement private _settlement;
    Schedule private _terms;
    Chunk[] private _chunks;
    Metered private _current;
    Metered private _previous;
    uint32 private _rows;
    uint256 private _key = DSO_KEY;
    address private _sender = ORACLE;
    bytes private _scheduleSignature;
    bytes private _readingsSignature;
    bytes32 public scheduleDigest;
    bytes32 public readingsDigest;
    bool private _frozen;

    /// @dev 0.30 for import and 0.05 for export, with q = 0.10 and one area whose a is 4.
    constructor(Settlement settlement, uint40 start) {
        _settlement = settlement;
        (_terms.start, _terms.lengthMinutes, _terms.q) = (start, 15, 100_000);
        (_terms.importPrice, _terms.exportPrice) = (300_000, 50_000);
        addArea(4e18);
        nextChunk();
    }

    function setTime(uint40 start, uint8 lengthMinutes) external {
        (_terms.start, _terms.lengthMinutes) = (start, lengthMinutes);
    }

    function setTariff(int48 importPrice, int48 exportPrice, uint48 gridFee) external {
        (_terms.importPrice, _terms.exportPrice, _terms.gridFee) = (importPrice, exportPrice, gridFee);
    }

    function setDeadline(uint40 deadline) external {
        _terms.deadline = deadline;
    }

    function setQ(uint48 q) external {
        _terms.q = q;
    }

    function addArea(uint128 a) public {
        _terms.a.push(a);
        _current.balanceWh.push(0);
    }

    function nextChunk() public {
        _chunks.push(Chunk(uint32(_chunks.length), _rows, "", "", "", ""));
        _current.meters.push();
        _current.shares.push();
    }

    /// @notice Makes the next chunk begin a row too late.
    function skipRow() external {
        ++_rows;
    }

    function row(uint24 member, uint16 area, int32 scheduledWh) external {
        Chunk storage chunk = _chunks[_chunks.length - 1];
        chunk.rows = abi.encodePacked(chunk.rows, member, area, scheduledWh);
        ++_rows;
    }

    function trade(uint256 chunk, uint24 seller, uint24 buyer, uint32 energyWh, int48 price) external {
        _chunks[chunk].trades = abi.encodePacked(_chunks[chunk].trades, seller, buyer, energyWh, price);
    }

    function reserve(uint256 chunk, uint24 seller, uint24 buyer, uint32 energyWh, int48 price) external {
        _chunks[chunk].reserve = abi.encodePacked(_chunks[chunk].reserve, seller, buyer, energyWh, price);
    }

    function redispatch(uint256 chunk, uint24 index, int32 energyWh, int48 price) external {
        _chunks[chunk].redispatch = abi.encodePacked(_chunks[chunk].redispatch, index, energyWh, price);
    }

    function setRawRows(bytes calldata rows) external {
        _chunks[0].rows = rows;
    }

    function meter(uint256 chunk, uint16 area, int32 netWh, uint32 rewardedWh, uint8 estimated) external {
        _current.meters[chunk] = abi.encodePacked(_current.meters[chunk], netWh, rewardedWh, estimated);
        _current.balanceWh[area] += netWh;
    }

    function shares(uint256 chunk, uint32 sellerWh, uint32 buyerWh) external {
        _current.shares[chunk] = abi.encodePacked(_current.shares[chunk], sellerWh, buyerWh);
    }

    function claimBalances(int64[] calldata balanceWh) external {
        _current.balanceWh = balanceWh;
    }

    /// @notice Clears the readings, for others under the given revision.
    function reread(uint32 revision) public {
        _current.revision = revision;
        _current.balanceWh = new int64[](_terms.a.length);
        _current.meters = new bytes[](_chunks.length);
        _current.shares = new bytes[](_chunks.length);
    }

    /// @notice Keeps the readings as the previous ones, and clears them for the next revision.
    function correct() external {
        _sign();
        _previous = _current;
        reread(_current.revision + 1);
    }

    function alterPreviousMeters(uint256 chunk, bytes calldata meters) external {
        _previous.meters[chunk] = meters;
    }

    function signWith(uint256 key) external {
        _key = key;
    }

    function sendAs(address sender) external {
        _sender = sender;
    }

    function sendTo(Settlement settlement) external {
        _settlement = settlement;
    }

    /// @notice Signs for the last time. Whatever changes from here on is the oracle's forgery.
    function freeze() external {
        _sign();
        _frozen = true;
    }

    function commit(uint256 chunk) public {
        _sign();
        vm.prank(_sender);
        _settlement.commit(_terms, _chunks[chunk], _scheduleSignature);
    }

    function settle(uint256 chunk) public {
        _sign();
        vm.prank(_sender);
        _settlement.settle(
            _terms, _chunks[chunk], _part(_current, chunk), _part(_previous, chunk), _readingsSignature
        );
    }

    function pay(uint256 chunk) public {
        _sign();
        vm.prank(_sender);
        _settlement.pay(_terms, _chunks[chunk], _part(_current, chunk), _part(_previous, chunk));
    }

    function commitAll() external {
        for (uint256 i; i < _chunks.length; ++i) {
            commit(i);
        }
    }

    function settleAll() external {
        for (uint256 i; i < _chunks.length; ++i) {
            settle(i);
        }
        for (uint256 i; i < _chunks.length - 1; ++i) {
            pay(i);
        }
    }

    function _part(Metered storage all, uint256 chunk) private view returns (Readings memory part) {
        if (chunk < all.meters.length) {
            part = Readings(all.revision, all.balanceWh, all.hashes, all.meters[chunk], all.shares[chunk]);
        }
    }

    function _sign() private {
        if (_frozen) return;
        delete _terms.chunks;
        delete _current.hashes;
        for (uint256 i; i < _chunks.length; ++i) {
            Chunk memory c = _chunks[i];
            _terms.chunks.push(keccak256(abi.encode(c.firstRow, c.rows, c.trades, c.reserve, c.redispatch)));
            _current.hashes.push(keccak256(abi.encode(_current.meters[i], _current.shares[i])));
        }
        (scheduleDigest, _scheduleSignature) = _signed(_scheduleFields());
        (readingsDigest, _readingsSignature) = _signed(_readingsFields());
    }

    function _scheduleFields() private view returns (bytes memory) {
        Schedule memory s = _terms;
        return bytes.concat(
            keccak256(
                "Schedule(uint40 start,uint8 lengthMinutes,int48 importPrice,int48 exportPrice,uint48 gridFee,"
                "uint48 q,uint128[] a,bytes32 inputsHash,bytes32[] chunks,uint40 deadline)"
            ),
            abi.encode(s.start, s.lengthMinutes, s.importPrice, s.exportPrice, s.gridFee, s.q),
            keccak256(abi.encodePacked(s.a)),
            s.inputsHash,
            keccak256(abi.encodePacked(s.chunks)),
            bytes32(uint256(s.deadline))
        );
    }

    function _readingsFields() private view returns (bytes memory) {
        bytes memory interval = abi.encode(_terms.start, scheduleDigest);
        bytes memory content = bytes.concat(
            keccak256(abi.encodePacked(_current.balanceWh)), keccak256(abi.encodePacked(_current.hashes))
        );
        if (_current.revision == 0) {
            return bytes.concat(
                keccak256("Readings(uint40 start,bytes32 schedule,int64[] balanceWh,bytes32[] chunks)"),
                interval,
                content
            );
        }
        return bytes.concat(
            keccak256(
                "Correction(uint40 start,bytes32 schedule,uint32 revision,int64[] balanceWh,bytes32[] chunks)"
            ),
            interval,
            abi.encode(_current.revision),
            content
        );
    }

    function _signed(bytes memory fields) private view returns (bytes32 digest, bytes memory) {
        bytes32 domain = keccak256(
            abi.encode(
                keccak256(
                    "EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)"
                ),
                keccak256("Gridsettle"),
                keccak256("1"),
                block.chainid,
                _settlement
            )
        );
        digest = keccak256(bytes.concat(hex"1901", domain, keccak256(fields)));
        (uint8 v, bytes32 r, bytes32 s) = vm.sign(_key, digest);
        return (digest, abi.encodePacked(r, s, v));
    }
}
