// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Chunk, Readings, Schedule} from "../Types.sol";

/// @notice The EIP-712 struct hashes of what the DSO signs, and the hashes that tie chunks to them.
library Digests {
    bytes32 private constant SCHEDULE_TYPE = keccak256(
        "Schedule(uint40 start,uint8 lengthMinutes,int48 importPrice,int48 exportPrice,uint48 gridFee,"
        "uint48 q,uint128[] a,bytes32 inputsHash,bytes32[] chunks,uint40 deadline)"
    );
    bytes32 private constant READINGS_TYPE =
        keccak256("Readings(uint40 start,bytes32 schedule,int64[] balanceWh,bytes32[] chunks)");
    bytes32 private constant CORRECTION_TYPE = keccak256(
        "Correction(uint40 start,bytes32 schedule,uint32 revision,int64[] balanceWh,bytes32[] chunks)"
    );

    function structHash(Schedule memory schedule) internal pure returns (bytes32) {
        bytes memory prices =
            abi.encode(schedule.importPrice, schedule.exportPrice, schedule.gridFee, schedule.q);
        return keccak256(
            bytes.concat(
                abi.encode(SCHEDULE_TYPE, schedule.start, schedule.lengthMinutes),
                prices,
                keccak256(abi.encodePacked(schedule.a)),
                schedule.inputsHash,
                keccak256(abi.encodePacked(schedule.chunks)),
                abi.encode(schedule.deadline)
            )
        );
    }

    function structHash(Readings calldata readings, uint40 start, bytes32 schedule)
        internal
        pure
        returns (bytes32)
    {
        bytes32 balance = keccak256(abi.encodePacked(readings.balanceWh));
        bytes32 chunks = keccak256(abi.encodePacked(readings.chunks));
        return readings.revision == 0
            ? keccak256(abi.encode(READINGS_TYPE, start, schedule, balance, chunks))
            : keccak256(abi.encode(CORRECTION_TYPE, start, schedule, readings.revision, balance, chunks));
    }

    function chunkHash(Chunk calldata chunk) internal pure returns (bytes32) {
        return
            keccak256(abi.encode(chunk.firstRow, chunk.rows, chunk.trades, chunk.reserve, chunk.redispatch));
    }

    function chunkHash(Readings calldata readings) internal pure returns (bytes32) {
        return keccak256(abi.encode(readings.meters, readings.shares));
    }
}
