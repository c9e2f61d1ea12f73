//! Every reason to doubt a result, with its code.
//!
//! To add a warning, give [`Concern`] a variant; the compiler then asks for its message, and for its check in
//! `diagnosis.rs`. Its name in snake case is its code, which scripts rely on.
//!
//! | file | its job |
//! |---|---|
//! | `message.rs` | each warning's text |
//! | `effect.rs` | the text of warnings that explain one another |

mod effect;
mod message;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use strum::{EnumDiscriminants, EnumIter, IntoStaticStr};

use super::gap_reason::GapReason;
use super::incident::Incident;
use crate::workload::{Lookalike, TypeConflict};

/// A reason to doubt the figures.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Warning {
    /// A fixed name, for scripts.
    pub code: String,
    /// What happened, and what to do about it.
    pub message: String,
    /// The code of the warning that explains this one, and says what to do. Views show only warnings without a cause.
    #[serde(default)]
    pub cause: Option<String>,
}

impl Warning {
    pub(crate) fn is(&self, code: Code) -> bool {
        self.code == <&str>::from(code)
    }
}

impl From<Concern> for Warning {
    fn from(concern: Concern) -> Self {
        Self { code: <&str>::from(Code::from(&concern)).into(), message: concern.message(), cause: None }
    }
}

/// Something about each of several servers, with its address.
pub(crate) type ByServer<T> = Vec<(String, T)>;

/// A warning as data, before it is put into words. [`Code`] has the same variants without their fields.
#[derive(Debug, Clone, EnumDiscriminants)]
#[strum_discriminants(
    name(Code),
    vis(pub(crate)),
    derive(EnumIter, IntoStaticStr),
    strum(serialize_all = "snake_case")
)]
pub(crate) enum Concern {
    // Found in a run's figures by `diagnosis.rs`. They are shown in this order.
    MissingShards(Vec<u16>),
    ShardsUneven {
        share: f64,
    },
    ClosedLoopShard,
    CommandSentLiterally(Vec<Lookalike>),
    OptionUnused {
        verify: bool,
        ttl: bool,
    },
    Outage {
        incidents: Vec<Incident>,
        /// Of servers that stayed up.
        lost_connections: ByServer<u64>,
        is_closed_loop: bool,
    },
    /// One that no outage led to.
    Failover(Vec<Incident>),
    Stall {
        incidents: Vec<Incident>,
        is_closed_loop: bool,
    },
    LocalPortsExhausted {
        attempts: u64,
    },
    ConnectionsMissing(ByServer<u64>),
    SlowServer {
        passed_over: ByServer<u64>,
    },
    Unanswered {
        timeouts: u64,
        lost: u64,
        unsent: u64,
        upkeep: u64,
    },
    ErrorReplies {
        total: u64,
        commonest_kind: String,
        example: String,
    },
    RateNotReached {
        sent_per_s: f64,
        due_per_s: f64,
        limit: RateLimit,
    },
    NothingSent {
        is_shard: bool,
    },
    GeneratorSaturated {
        busy: f64,
        cpu_wait: f64,
    },
    GeneratorPaused {
        pause_us: f64,
    },
    CpuStolen {
        share: f64,
    },
    SendLag {
        lag_us: f64,
        service_us: f64,
    },
    UnexpectedMisses {
        misses: u64,
        cause: MissCause,
    },
    ReadsFromPrimaries {
        read_from: String,
        from_primaries: u64,
        keys_read: u64,
    },
    ServerCountsDiffer(Vec<CountPair>),
    /// Each server with why it gave none. No server is named where only populating was done.
    StatisticsUnavailable(ByServer<String>),
    StatisticsPartial(ByServer<()>),
    FewSamples(FewSamples),

    // Raised while a run is set up or ended.
    KeySizeRaised,
    WrongType(TypeConflict),
    KeysSpared {
        names: Vec<String>,
    },
    KeysMisplaced {
        keys: u64,
    },
    StartedLate {
        late_s: f64,
    },
    RepeatsShareCache,
    NewKeysStored,
    PredictionMissed {
        /// Measured less predicted.
        points: f64,
        reason: GapReason,
    },
    AlreadyEvicting {
        address: String,
        foreign_keys: u64,
    },
    KeysUnchecked {
        keys: u64,
    },
    BuiltinServer,
    KeysLeftBehind {
        problem: String,
        clean_options: String,
    },

    // Raised while a trace is read or replayed.
    BadTrace,
    KeysMapped {
        requests: u64,
    },
    KeysLookedUp {
        keys: u64,
    },
    DeletesDiverted {
        deletes: u64,
    },
    TraceEnded {
        records: u64,
    },
    TraceDatabases {
        first: u32,
        records: u64,
    },
    TraceLinesLost {
        lines: u64,
    },
    TraceWholeLines {
        lines: u64,
    },
    TraceTitle {
        lines: usize,
    },
    TraceColumns {
        unused: Vec<String>,
    },
    /// Each command that was left out, with its count.
    TraceCommands(Vec<(String, u64)>),
    TraceWrites {
        writes: u64,
    },
    TraceTtls {
        commands: u64,
    },
    TraceSizes {
        records: u64,
        are_like_others: bool,
    },
    TraceTimes {
        records: u64,
    },

    // Raised while shards are merged.
    DuplicateShard {
        index: u16,
    },
    MismatchedShard {
        index: u16,
        differences: Vec<String>,
    },
    ShardsApart {
        apart_s: f64,
    },

    // Raised by `predict`.
    ModelDoesNotHold {
        because: &'static str,
    },
    LengthUnused,
    RateAssumed {
        rate: f64,
    },
    WarmupTooShort,
    BeyondMemoryLimit,
    KeysSampled,
    CostsAssumed(Vec<String>),
    PagesMoving,
    EvictionAssumed {
        setting: String,
    },
    KeysLeftOut {
        keys: u64,
    },
    NotSimulated,

    // Raised by `fit`.
    PoorFit {
        points: f64,
        is_gap_model: bool,
    },

    // Raised by `diff`.
    WorkloadsDiffer(Vec<String>),
    SingleRun,
    IncompleteRun,
    DisturbedRun(Vec<String>),
}

/// What kept an open loop from its rate.
#[derive(Debug, Clone, Copy)]
pub(crate) enum RateLimit {
    MaxRate,
    BusyWorker,
    Connecting,
    LateMachine,
    Server,
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum FewSamples {
    ForPercentile { samples: u64, percentile: &'static str, needed: u64 },
    Simulated { reads: u64 },
}

/// Why reads missed that the user may have expected to hit.
#[derive(Debug, Clone)]
pub(crate) enum MissCause {
    CommandFoundNothing { name: String },
    ListedKeysGone,
    InsertOvertaken,
    NothingStored { is_replay: bool },
    TooFewStored { held: u64, keys: u64 },
    OtherKeysStored,
    Evicted { evictions: u64 },
    EvictedOrLost { evictions: u64 },
    Retired,
    Unknown,
}

/// A count as skewer and the server have it.
#[derive(Debug, Clone, Copy)]
pub(crate) struct CountPair {
    pub name: &'static str,
    pub ours: u64,
    pub theirs: u64,
}
