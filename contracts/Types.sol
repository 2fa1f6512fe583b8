// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

// Energy is in Wh, positive when fed in. A price is in millionths of the currency per kWh. Their product,
// called money, is in billionths of the currency. An amount is in NRG's own unit, 1e-18.
int256 constant NRG_PER_MONEY = 1e9;

// A connection of this many W sets no limit.
uint256 constant NO_CONNECTION_LIMIT = type(uint32).max;

// Every interval starts and ends on a multiple of this.
uint256 constant SLOT_SECONDS = 5 minutes;

// A member's account has the member's id, from 1 to MAX_MEMBERS. The other four follow.
uint256 constant MAX_MEMBERS = 2 ** 24 - 1;
uint256 constant SUPPLIER_ACCOUNT = 2 ** 24;
uint256 constant DSO_ACCOUNT = 2 ** 24 + 1;
uint256 constant ISSUER_ACCOUNT = 2 ** 24 + 2;
// Nobody holds this one. It offsets the members paid so far, and is zero unless an interval is half paid.
uint256 constant TRANSIT_ACCOUNT = 2 ** 24 + 3;
uint256 constant ACCOUNT_PAIRS = 2 ** 23 + 2;

/// @notice What the DSO signs before delivery. The members and trades are in the chunks.
struct Schedule {
    uint40 start; // Unix seconds
    uint8 lengthMinutes;
    int48 importPrice;
    int48 exportPrice;
    uint48 gridFee;
    uint48 q;
    uint128[] a; // for each area, in 1e-18 kWh²
    bytes32 inputsHash; // of the published bids, limits and settings
    bytes32[] chunks; // the hash of each Chunk
    uint40 deadline; // no chunk is taken in a later block; 0 sets none
}

/// @notice Consecutive rows of a schedule, with every record that names one of them. A trade or reserve
/// contract between two chunks stands in both. `Codec` gives the layout of the records.
struct Chunk {
    uint32 index;
    uint32 firstRow;
    bytes rows;
    bytes trades;
    bytes reserve;
    bytes redispatch;
}

/// @notice What the DSO signs after delivery, followed by the part that belongs to one chunk.
/// @dev `balanceWh` and `shares` let a chunk be billed with no other at hand. They are claims: each is
/// computed again from the meters before anything is paid.
struct Readings {
    uint32 revision; // 0, or the number of the correction
    int64[] balanceWh; // for each area, production less consumption
    bytes32[] chunks; // the hash of each chunk's `meters` and `shares`
    bytes meters; // one for each row of the chunk
    bytes shares; // one pair for each reserve contract of the chunk
}

/// @notice The highest prices that a schedule may name, beyond those that the tariff bounds.
struct Caps {
    uint48 q;
    uint48 redispatchPrice;
}

/// @notice Amounts in 1e-18 NRG. A balance above `unspent` is earnings, and one below zero is debt.
struct Account {
    int256 balance;
    int256 unspent; // what is left of the deposits; at most max(balance, 0)
}

enum Stage {
    None,
    Committing, // part of the schedule is in
    Committed,
    Checking, // part of the readings, or of a correction, is in; none of it is paid
    Paying,
    Settled
}

struct Interval {
    Stage stage;
    uint32 nextChunk; // of the pass that `stage` names
    uint32 nextRevision; // 0 until settled, then 1 + the number of corrections
    int56 callPrice; // of reserve
    bytes32 schedule; // the digests that the DSO signed
    bytes32 readings; // the last that were paid in full
    bytes32 pendingReadings; // those being checked or paid
}
