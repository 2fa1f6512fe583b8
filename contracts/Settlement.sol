// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Pausable} from "@openzeppelin/contracts/utils/Pausable.sol";
import {ECDSA} from "@openzeppelin/contracts/utils/cryptography/ECDSA.sol";
import {EIP712} from "@openzeppelin/contracts/utils/cryptography/EIP712.sol";
import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {BitMaps} from "@openzeppelin/contracts/utils/structs/BitMaps.sol";

import {Accounts} from "./Accounts.sol";
import {Role} from "./Roles.sol";
import {ScheduleRules, ScheduleTally} from "./ScheduleRules.sol";
import {
    Caps,
    Chunk,
    DSO_ACCOUNT,
    ISSUER_ACCOUNT,
    Interval,
    NRG_PER_MONEY,
    Readings,
    SLOT_SECONDS,
    SUPPLIER_ACCOUNT,
    Schedule,
    Stage,
    TRANSIT_ACCOUNT
} from "./Types.sol";
import {Billing, Takings} from "./libraries/Billing.sol";
import {Codec, Row} from "./libraries/Codec.sol";
import {CrossingsLib} from "./libraries/Crossings.sol";
import {Digests} from "./libraries/Digests.sol";
import {ReadingRules, ReadingsTally} from "./libraries/ReadingRules.sol";

/// @title Gridsettle's settlement
/// @notice Records each interval's trades, and turns its meter readings into payments and rewards.
///
/// An interval of n chunks takes three passes:
///
///   commit   n calls       check the schedule
///   settle   n calls       check the readings; the last call also pays its own chunk
///   pay      n − 1 calls   pay the other chunks, from the first on
///
/// A correction repeats the last two. Only digests are stored, so each call brings its data again.
///
/// Trusted:
/// - The DSO, for the truth of readings, tariff and trades within `ScheduleRules`. It cannot unbalance the books.
/// - The admin, who names every role and wallet, and so could take over any account.
/// - The issuer, to hold the currency behind NRG.
/// - Not the oracle. It only delivers what the DSO signed, and no interval or revision twice.
///   A second signature revokes nothing: of two that are both valid, the oracle may deliver either.
///
/// Needed to stay live:
/// - An oracle that sends. A new one can finish paying from the logs alone; before that it needs the
///   unsent chunks, or a new signature.
/// - A DSO that signs. Until its last chunk is in, a schedule gives way to an empty one and readings to any others.
/// - Blocks of 2^24 gas, and balances under 8e19 NRG: billions of hours at 100 MW and 100,000 per kWh.
/// Nothing that happens to a member, a cap or an account after `commit` can stop an interval from settling.
contract Settlement is Accounts, EIP712, Pausable {
    using BitMaps for BitMaps.BitMap;
    using Codec for bytes;
    using Codec for Row[];
    using Digests for Chunk;
    using Digests for Readings;
    using Digests for Schedule;
    using SafeCast for int256;

    /// @notice Rises whenever a record, a digest or an event changes.
    uint256 public constant VERSION = 1;
    /// @notice Where the logs of the settlement, its registry and its token begin.
    uint256 public immutable deploymentBlock = block.number;
    ScheduleRules public immutable scheduleRules;

    Caps public caps;
    // It is written through storage pointers, which Slither does not follow.
    // slither-disable-next-line uninitialized-state
    mapping(uint256 start => Interval) private _intervals;
    /// @dev The five-minute slots of every committed interval.
    BitMaps.BitMap private _slots;
    // These three carry a pass from one chunk to the next, and are empty otherwise.
    mapping(uint256 start => ScheduleTally) private _scheduleTallies;
    mapping(uint256 start => ReadingsTally) private _readingsTallies;
    mapping(uint256 start => Takings) private _takings;

    event CapsSet(uint48 q, uint48 redispatchPrice);
    event ScheduleOpened(uint256 indexed start, bytes32 digest, Schedule schedule, bytes signature);
    event ScheduleChunk(uint256 indexed start, Chunk chunk);
    event ScheduleVoided(uint256 indexed start, bytes32 digest);
    event Committed(uint256 indexed start, bytes32 digest);
    /// @notice Replaces any readings of the interval that were opened and not checked to the end.
    event ReadingsOpened(
        uint256 indexed start,
        bytes32 digest,
        uint32 revision,
        int64[] balanceWh,
        bytes32[] chunks,
        bytes signature
    );
    event ReadingsChunk(uint256 indexed start, uint32 index, bytes meters, bytes shares);
    /// @notice The accounts and wallets of the chunk's members move here.
    event ChunkPaid(uint256 indexed start, uint32 revision, uint32 index);
    /// @notice The supplier's, DSO's and issuer's accounts move here.
    event Settled(uint256 indexed start, uint32 revision, bytes32 digest, int256[] rewardRates);

    error WrongStage(Stage stage);
    error WrongChunk(uint256 expected);
    error WrongRevision(uint256 expected);
    error WrongSchedule();
    error WrongReadings();
    error WrongPreviousReadings();
    error NotSignedByDso();
    error Overlaps(uint256 slotStart);
    error OverCreditLimit(uint256 member);

    /// @param holders The admin, oracle, DSO, supplier and issuer.
    constructor(address[5] memory holders, Caps memory firstCaps)
        Accounts(holders)
        EIP712("Gridsettle", "1")
    {
        scheduleRules = new ScheduleRules(registry);
        _setCaps(firstCaps);
    }

    /// @notice Takes the next chunk of a schedule. The trades are firm once the last is in.
    /// @param signature The DSO's, on the first chunk and again on the last, in case its key has been replaced.
    function commit(Schedule memory schedule, Chunk calldata chunk, bytes calldata signature)
        external
        only(Role.Oracle)
        whenNotPaused
    {
        Interval storage interval = _intervals[schedule.start];
        if (interval.stage > Stage.Committing) revert WrongStage(interval.stage);
        bytes32 digest = _hashTypedDataV4(schedule.structHash());
        ScheduleTally memory tally = chunk.index == 0 && digest != interval.schedule
            ? _openSchedule(interval, schedule, digest, signature)
            : _scheduleTallies[schedule.start];
        _takeChunk(interval, schedule, chunk, digest);
        uint256[] memory buyers;
        (tally, buyers) = scheduleRules.check(tally, schedule, chunk, digest, caps);
        _checkCredit(buyers);
        emit ScheduleChunk(schedule.start, chunk);

        if (interval.nextChunk < schedule.chunks.length) {
            _scheduleTallies[schedule.start] = tally;
        } else {
            if (chunk.index != 0) _checkSignature(digest, signature);
            _closeSchedule(interval, schedule, tally);
        }
    }

    /// @notice Takes the next chunk of an interval's readings, or of a correction. The last one starts payment.
    /// @param previous For a correction, the readings that it replaces. Otherwise ignored.
    /// @param signature The DSO's, on the first chunk and again on the last, in case its key has been replaced.
    function settle(
        Schedule memory schedule,
        Chunk calldata chunk,
        Readings calldata readings,
        Readings calldata previous,
        bytes calldata signature
    ) external only(Role.Oracle) whenNotPaused {
        Interval storage interval = _intervals[schedule.start];
        if (interval.stage < Stage.Committed || interval.stage == Stage.Paying) {
            revert WrongStage(interval.stage);
        }
        if (readings.revision != interval.nextRevision) revert WrongRevision(interval.nextRevision);
        bytes32 digest = _readingsDigest(interval, schedule, readings);
        ReadingsTally memory tally = chunk.index == 0 && digest != interval.pendingReadings
            ? _openReadings(interval, schedule, readings, digest, signature)
            : _readingsTallies[schedule.start];
        _takeReadings(interval, schedule, chunk, readings);
        Row[] memory rows = ReadingRules.checkChunk(tally, chunk, readings, digest);
        emit ReadingsChunk(schedule.start, chunk.index, readings.meters, readings.shares);

        if (interval.nextChunk < schedule.chunks.length) {
            _readingsTallies[schedule.start] = tally;
        } else {
            if (chunk.index != 0) _checkSignature(digest, signature);
            _closeReadings(interval, schedule.start, readings, tally);
            _pay(schedule, chunk, rows, readings, previous);
        }
    }

    /// @notice Pays the next chunk of readings that have all been checked.
    function pay(
        Schedule memory schedule,
        Chunk calldata chunk,
        Readings calldata readings,
        Readings calldata previous
    ) external only(Role.Oracle) whenNotPaused {
        Interval storage interval = _intervals[schedule.start];
        if (interval.stage != Stage.Paying) revert WrongStage(interval.stage);
        _takeReadings(interval, schedule, chunk, readings);
        _pay(schedule, chunk, _metered(chunk, readings), readings, previous);
    }

    function setCaps(Caps calldata newCaps) external only(Role.Admin) {
        _setCaps(newCaps);
    }

    /// @notice Stops `commit`, `settle` and `pay`, and nothing else.
    function pause() external only(Role.Admin) {
        _pause();
    }

    function unpause() external only(Role.Admin) {
        _unpause();
    }

    function intervals(uint256[] calldata starts) external view returns (Interval[] memory found) {
        found = new Interval[](starts.length);
        for (uint256 i; i < starts.length; ++i) {
            found[i] = _intervals[starts[i]];
        }
    }

    function _openSchedule(
        Interval storage interval,
        Schedule memory schedule,
        bytes32 digest,
        bytes calldata signature
    ) private returns (ScheduleTally memory tally) {
        _checkSignature(digest, signature);
        tally.crossings = CrossingsLib.none();
        if (interval.stage == Stage.Committing) {
            tally.mustBeEmpty = true;
            delete _scheduleTallies[schedule.start];
            emit ScheduleVoided(schedule.start, interval.schedule);
        }
        (interval.stage, interval.nextChunk, interval.schedule) = (Stage.Committing, 0, digest);
        emit ScheduleOpened(schedule.start, digest, schedule, signature);
    }

    // The registry is this contract's own, and `ScheduleRules` bounds the loop.
    // slither-disable-next-line calls-loop
    function _checkCredit(uint256[] memory buyers) private view {
        for (uint256 i; i < buyers.length; ++i) {
            int256 debt = -_balanceOf(buyers[i]);
            if (debt > 0 && debt.toUint256() > registry.creditLimitOf(buyers[i])) {
                revert OverCreditLimit(buyers[i]);
            }
        }
    }

    /// @dev Time is claimed only now, so an abandoned schedule stands in the way of no other interval.
    function _closeSchedule(Interval storage interval, Schedule memory schedule, ScheduleTally memory tally)
        private
    {
        uint256 end = schedule.start + uint256(schedule.lengthMinutes) * 1 minutes;
        for (uint256 time = schedule.start; time < end; time += SLOT_SECONDS) {
            uint256 slot = time / SLOT_SECONDS;
            if (_slots.get(slot)) revert Overlaps(time);
            _slots.set(slot);
        }
        if (schedule.chunks.length > 1) delete _scheduleTallies[schedule.start];
        interval.callPrice = tally.callPrice;
        (interval.stage, interval.nextChunk) = (Stage.Committed, 0);
        emit Committed(schedule.start, interval.schedule);
    }

    function _openReadings(
        Interval storage interval,
        Schedule memory schedule,
        Readings calldata readings,
        bytes32 digest,
        bytes calldata signature
    ) private returns (ReadingsTally memory) {
        _checkSignature(digest, signature);
        if (
            readings.chunks.length != schedule.chunks.length || readings.balanceWh.length != schedule.a.length
        ) {
            revert ReadingRules.WrongReadingCount();
        }
        (interval.stage, interval.nextChunk, interval.pendingReadings) = (Stage.Checking, 0, digest);
        _emitOpened(schedule.start, digest, readings, signature);
        return ReadingsTally({balanceWh: new int64[](schedule.a.length), crossings: CrossingsLib.none()});
    }

    function _emitOpened(uint256 start, bytes32 digest, Readings calldata readings, bytes calldata signature)
        private
    {
        emit ReadingsOpened(start, digest, readings.revision, readings.balanceWh, readings.chunks, signature);
    }

    function _closeReadings(
        Interval storage interval,
        uint256 start,
        Readings calldata readings,
        ReadingsTally memory tally
    ) private {
        ReadingRules.finish(tally, readings);
        if (readings.chunks.length > 1) delete _readingsTallies[start];
        (interval.stage, interval.nextChunk) = (Stage.Paying, 0);
    }

    function _pay(
        Schedule memory schedule,
        Chunk calldata chunk,
        Row[] memory rows,
        Readings calldata readings,
        Readings calldata previous
    ) private {
        Interval storage interval = _intervals[schedule.start];
        Takings memory takings = Billing.bill(rows, schedule, chunk, readings, interval.callPrice);
        if (readings.revision != 0) _subtractPaid(schedule, chunk, rows, takings, previous);
        emit ChunkPaid(schedule.start, readings.revision, chunk.index);
        // While paying, `nextChunk` counts the calls to `pay`. `settle` paid the last chunk, so n − 1 are needed.
        bool last = interval.nextChunk == schedule.chunks.length - 1;
        if (schedule.chunks.length > 1) takings = _carry(schedule.start, takings, last);
        if (last) _closePayment(interval, schedule, readings);
        _bookChunk(rows, takings);
    }

    function _subtractPaid(
        Schedule memory schedule,
        Chunk calldata chunk,
        Row[] memory rows,
        Takings memory takings,
        Readings calldata previous
    ) private view {
        Interval storage interval = _intervals[schedule.start];
        if (!_matches(
                interval.readings, _readingsDigest(interval, schedule, previous), previous, chunk.index
            )) {
            revert WrongPreviousReadings();
        }
        Row[] memory paidRows = _metered(chunk, previous);
        Takings memory paid = Billing.bill(paidRows, schedule, chunk, previous, interval.callPrice);
        Billing.subtract(rows, takings, paidRows, paid);
    }

    function _bookChunk(Row[] memory rows, Takings memory takings) private {
        (int256 booked, int256 spent) = _bookRows(rows);
        spent += _book(SUPPLIER_ACCOUNT, takings.supplier * NRG_PER_MONEY);
        spent += _book(DSO_ACCOUNT, takings.dso * NRG_PER_MONEY);
        spent += _book(ISSUER_ACCOUNT, takings.issuer * NRG_PER_MONEY);
        booked += takings.supplier + takings.dso + takings.issuer;
        spent += _book(TRANSIT_ACCOUNT, -booked * NRG_PER_MONEY);
        totalUnspent -= spent.toUint256();
        _mintRewards(rows);
    }

    function _metered(Chunk calldata chunk, Readings calldata readings)
        private
        pure
        returns (Row[] memory rows)
    {
        rows = chunk.rows.toRows();
        rows.addMeters(readings.meters);
    }

    /// @dev Holds the takings back until the last chunk, so that the way an interval was cut never decides
    /// whether a deposit is spent.
    function _carry(uint256 start, Takings memory takings, bool last) private returns (Takings memory due) {
        Takings storage held = _takings[start];
        held.supplier += takings.supplier;
        held.dso += takings.dso;
        held.issuer += takings.issuer;
        if (last) {
            due = held;
            delete _takings[start];
        }
    }

    function _closePayment(Interval storage interval, Schedule memory schedule, Readings calldata readings)
        private
    {
        (interval.readings, interval.pendingReadings) = (interval.pendingReadings, 0);
        (interval.stage, interval.nextChunk, interval.nextRevision) =
        (Stage.Settled, 0, readings.revision + 1);
        emit Settled(
            schedule.start, readings.revision, interval.readings, Billing.rewardRates(schedule, readings)
        );
    }

    /// @dev Proves that `chunk` is the next one of the interval's schedule, and moves on past it.
    function _takeChunk(
        Interval storage interval,
        Schedule memory schedule,
        Chunk calldata chunk,
        bytes32 digest
    ) private {
        uint256 index = chunk.index;
        if (digest != interval.schedule) revert WrongSchedule();
        if (index != interval.nextChunk) revert WrongChunk(interval.nextChunk);
        if (index >= schedule.chunks.length || chunk.chunkHash() != schedule.chunks[index]) {
            revert WrongSchedule();
        }
        ++interval.nextChunk;
    }

    /// @dev As `_takeChunk`, and proves that `readings` are that chunk's part of the pending ones.
    function _takeReadings(
        Interval storage interval,
        Schedule memory schedule,
        Chunk calldata chunk,
        Readings calldata readings
    ) private {
        _takeChunk(interval, schedule, chunk, _hashTypedDataV4(schedule.structHash()));
        bytes32 digest = _readingsDigest(interval, schedule, readings);
        if (!_matches(interval.pendingReadings, digest, readings, chunk.index)) revert WrongReadings();
    }

    function _setCaps(Caps memory newCaps) private {
        caps = newCaps;
        emit CapsSet(newCaps.q, newCaps.redispatchPrice);
    }

    function _readingsDigest(Interval storage interval, Schedule memory schedule, Readings calldata readings)
        private
        view
        returns (bytes32)
    {
        return _hashTypedDataV4(readings.structHash(schedule.start, interval.schedule));
    }

    function _checkSignature(bytes32 digest, bytes calldata signature) private view {
        // A malformed signature recovers the zero address, which holds no role.
        (address signer,,) = ECDSA.tryRecover(digest, signature);
        if (signer != registry.holderOf(Role.Dso)) revert NotSignedByDso();
    }

    function _matches(bytes32 stored, bytes32 digest, Readings calldata readings, uint256 index)
        private
        pure
        returns (bool)
    {
        return digest == stored && readings.chunkHash() == readings.chunks[index];
    }
}
