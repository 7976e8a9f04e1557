//! raft-rs behind the C interface of `core/cluster/engine.h`, which documents every item here.
//!
//! The engine sees only labels of entries. Their bytes, and every frame, stay with the caller, so
//! nothing from the network is ever parsed as protobuf.
#![allow(clippy::missing_safety_doc)]

use raft::eraftpb::{
    ConfChange, ConfChangeType, ConfState, Entry, EntryType, HardState, Message, MessageType,
    Snapshot,
};
use raft::{
    Config, GetEntriesContext, ProgressState, RaftState, RawNode, SnapshotStatus, StateRole,
    Storage, StorageError,
};
use std::ffi::c_void;

const MEMBERS_MAX: usize = 8;
const MESSAGE_ENTRIES_MAX: usize = 64;
const MESSAGE_BYTES: u64 = 1 << 20;
const MESSAGES_IN_FLIGHT: usize = 64;

/// By `enum message_type`. Proposals and reads are missing, so a follower cannot forward one.
const TYPES: [MessageType; 10] = [
    MessageType::MsgAppend,
    MessageType::MsgAppendResponse,
    MessageType::MsgHeartbeat,
    MessageType::MsgHeartbeatResponse,
    MessageType::MsgRequestPreVote,
    MessageType::MsgRequestPreVoteResponse,
    MessageType::MsgRequestVote,
    MessageType::MsgRequestVoteResponse,
    MessageType::MsgTimeoutNow,
    MessageType::MsgSnapshot,
];

/// By `enum member_change`, after `CHANGE_NONE`.
const CHANGES: [ConfChangeType; 3] = [
    ConfChangeType::AddLearnerNode,
    ConfChangeType::AddNode,
    ConfChangeType::RemoveNode,
];

#[repr(C)]
pub struct Label {
    index: u64,
    term: u64,
    size: u64,
    changes_members: bool,
}

#[repr(C)]
pub struct Header {
    kind: u64,
    from: u64,
    to: u64,
    term: u64,
    index: u64,
    log_term: u64,
    commit: u64,
    commit_term: u64,
    reject: u64,
    reject_hint: u64,
    context: u64,
}

#[repr(C)]
pub struct Members {
    ids: [u64; MEMBERS_MAX],
    votes: [bool; MEMBERS_MAX],
    count: usize,
}

#[repr(C)]
pub struct Change {
    kind: u64,
    id: u64,
}

#[repr(C)]
pub struct Bounds {
    first: u64,
    last: u64,
    applied: u64,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct Calls {
    context: *mut c_void,
    bounds: extern "C" fn(*mut c_void) -> Bounds,
    label: extern "C" fn(*mut c_void, u64) -> Label,
    save_vote: extern "C" fn(*mut c_void, u64, u64),
    append: extern "C" fn(*mut c_void, &Label),
    send: extern "C" fn(*mut c_void, &Header, usize, bool),
    await_sync: extern "C" fn(*mut c_void, u64),
    apply: extern "C" fn(*mut c_void, u64) -> Change,
    confirm: extern "C" fn(*mut c_void, u64),
    install: extern "C" fn(*mut c_void),
}

#[repr(C)]
pub struct Options {
    id: u64,
    term: u64,
    vote: u64,
    heartbeat_ticks: u64,
    election_ticks: u64,
    members: Members,
    calls: Calls,
}

#[repr(C)]
pub struct Status {
    term: u64,
    leader: u64,
    commit: u64,
    leads: bool,
    transfers: bool,
    changes_members: bool,
}

#[repr(C)]
#[derive(Default)]
pub struct Progress {
    matched: u64,
    needs_snapshot: bool,
}

pub struct Engine {
    node: RawNode<Log>,
    calls: Calls,
    saved_vote: (u64, u64),
}

struct Log {
    calls: Calls,
    initial: RaftState,
}

impl Members {
    fn to_state(&self) -> ConfState {
        let having = |votes| {
            (0..self.count)
                .filter(move |&at| self.votes[at] == votes)
                .map(|at| self.ids[at])
        };
        ConfState::from((having(true), having(false)))
    }
}

impl Label {
    fn to_entry(&self) -> Entry {
        Entry {
            index: self.index,
            term: self.term,
            entry_type: if self.changes_members {
                EntryType::EntryConfChange
            } else {
                EntryType::EntryNormal
            },
            ..Default::default()
        }
    }
}

impl Log {
    fn bounds(&self) -> Bounds {
        (self.calls.bounds)(self.calls.context)
    }

    fn label(&self, index: u64) -> Label {
        (self.calls.label)(self.calls.context, index)
    }
}

impl Storage for Log {
    fn initial_state(&self) -> raft::Result<RaftState> {
        Ok(self.initial.clone())
    }

    fn entries(
        &self,
        low: u64,
        high: u64,
        max_size: impl Into<Option<u64>>,
        _: GetEntriesContext,
    ) -> raft::Result<Vec<Entry>> {
        if low < self.bounds().first {
            return Err(StorageError::Compacted.into());
        }
        let for_message = max_size.into() == Some(MESSAGE_BYTES);
        let mut entries = Vec::new();
        let mut size = 0;
        for index in low..high {
            if for_message && (size >= MESSAGE_BYTES || entries.len() == MESSAGE_ENTRIES_MAX - 1) {
                break;
            }
            let label = self.label(index);
            size += label.size;
            entries.push(label.to_entry());
        }
        Ok(entries)
    }

    fn term(&self, index: u64) -> raft::Result<u64> {
        let bounds = self.bounds();
        if index + 1 < bounds.first {
            Err(StorageError::Compacted.into())
        } else if index > bounds.last {
            Err(StorageError::Unavailable.into())
        } else {
            Ok(self.label(index).term)
        }
    }

    fn first_index(&self) -> raft::Result<u64> {
        Ok(self.bounds().first)
    }

    fn last_index(&self) -> raft::Result<u64> {
        Ok(self.bounds().last)
    }

    fn snapshot(&self, _: u64, _: u64) -> raft::Result<Snapshot> {
        let label = self.label(self.bounds().applied);
        let mut snapshot = Snapshot::default();
        snapshot.mut_metadata().index = label.index;
        snapshot.mut_metadata().term = label.term;
        Ok(snapshot)
    }
}

fn number_of(context: &[u8]) -> u64 {
    context
        .try_into()
        .map_or(u64::from(!context.is_empty()), u64::from_le_bytes)
}

fn send_all(calls: &Calls, messages: Vec<Message>, after_sync: bool) {
    for message in messages {
        let Some(kind) = TYPES.iter().position(|&kind| kind == message.msg_type) else {
            continue;
        };
        let header = Header {
            kind: kind as u64,
            from: message.from,
            to: message.to,
            term: message.term,
            index: message.index,
            log_term: message.log_term,
            commit: message.commit,
            commit_term: message.commit_term,
            reject: message.reject.into(),
            reject_hint: message.reject_hint,
            context: number_of(&message.context),
        };
        (calls.send)(calls.context, &header, message.entries.len(), after_sync);
    }
}

#[no_mangle]
pub extern "C" fn engine_is_built() -> bool {
    true
}

#[no_mangle]
pub extern "C" fn engine_create(options: &Options) -> Box<Engine> {
    let calls = options.calls;
    let applied = (calls.bounds)(calls.context).applied;
    let config = Config {
        id: options.id,
        heartbeat_tick: options.heartbeat_ticks as usize,
        election_tick: options.election_ticks as usize,
        applied,
        max_size_per_msg: MESSAGE_BYTES,
        max_inflight_msgs: MESSAGES_IN_FLIGHT,
        check_quorum: true,
        pre_vote: true,
        skip_bcast_commit: true,
        ..Default::default()
    };
    let hard_state = HardState {
        term: options.term,
        vote: options.vote,
        commit: applied,
        ..Default::default()
    };
    let initial = RaftState::new(hard_state, options.members.to_state());
    let logger = slog::Logger::root(slog::Discard, slog::o!());
    let node = RawNode::new(&config, Log { calls, initial }, &logger).expect("valid options");
    Box::new(Engine {
        node,
        calls,
        saved_vote: (options.term, options.vote),
    })
}

#[no_mangle]
pub extern "C" fn engine_destroy(engine: Box<Engine>) {
    drop(engine);
}

#[no_mangle]
pub extern "C" fn engine_tick(engine: &mut Engine, timeout_ticks: u64) -> bool {
    let raft = &mut engine.node.raft;
    raft.set_randomized_election_timeout(timeout_ticks as usize);
    raft.tick()
}

#[no_mangle]
pub unsafe extern "C" fn engine_step(
    engine: &mut Engine,
    header: &Header,
    labels: *const Label,
    count: usize,
    members: Option<&Members>,
) {
    let mut message = Message {
        msg_type: TYPES[header.kind as usize],
        from: header.from,
        to: header.to,
        term: header.term,
        index: header.index,
        log_term: header.log_term,
        commit: header.commit,
        commit_term: header.commit_term,
        reject: header.reject != 0,
        reject_hint: header.reject_hint,
        entries: (0..count).map(|at| (*labels.add(at)).to_entry()).collect(),
        ..Default::default()
    };
    if header.context != 0 && message.msg_type == MessageType::MsgRequestVote {
        message.context = raft::CAMPAIGN_TRANSFER.into();
    } else if header.context != 0 {
        message.context = header.context.to_le_bytes().to_vec().into();
    }
    if let Some(members) = members {
        let metadata = message.mut_snapshot().mut_metadata();
        metadata.index = header.index;
        metadata.term = header.log_term;
        metadata.set_conf_state(members.to_state());
    }
    // It refuses only replies from nodes that are no members.
    let _ = engine.node.step(message);
}

#[no_mangle]
pub extern "C" fn engine_propose(engine: &mut Engine, changes_members: bool) -> bool {
    let node = &mut engine.node;
    assert_eq!(node.raft.state, StateRole::Leader);
    if changes_members {
        // What changes is told when the entry is applied.
        node.propose_conf_change(Vec::new(), ConfChange::default())
    } else {
        node.propose(Vec::new(), Vec::new())
    }
    .is_ok()
}

#[no_mangle]
pub extern "C" fn engine_confirm(engine: &mut Engine, round: u64) {
    assert_eq!(engine.node.raft.state, StateRole::Leader);
    engine.node.read_index(round.to_le_bytes().to_vec());
}

#[no_mangle]
pub extern "C" fn engine_ping(engine: &mut Engine) {
    engine.node.ping();
}

#[no_mangle]
pub extern "C" fn engine_transfer(engine: &mut Engine, to: u64) {
    engine.node.transfer_leader(to);
}

#[no_mangle]
pub extern "C" fn engine_synced(engine: &mut Engine, number: u64) {
    engine.node.on_persist_ready(number);
}

#[no_mangle]
pub extern "C" fn engine_unreachable(engine: &mut Engine, id: u64) {
    engine.node.report_unreachable(id);
}

#[no_mangle]
pub extern "C" fn engine_snapshot_sent(engine: &mut Engine, id: u64, arrived: bool) {
    let status = if arrived {
        SnapshotStatus::Finish
    } else {
        SnapshotStatus::Failure
    };
    engine.node.report_snapshot(id, status);
}

#[no_mangle]
pub extern "C" fn engine_drain(engine: &mut Engine) {
    let (node, calls) = (&mut engine.node, &engine.calls);
    while node.has_ready() {
        let mut ready = node.ready();
        let vote = (node.raft.term, node.raft.vote);
        if vote != engine.saved_vote {
            engine.saved_vote = vote;
            (calls.save_vote)(calls.context, vote.0, vote.1);
        }
        if !ready.snapshot().is_empty() {
            (calls.install)(calls.context);
            return;
        }
        for entry in ready.entries() {
            let label = Label {
                index: entry.index,
                term: entry.term,
                size: 0,
                changes_members: entry.entry_type != EntryType::EntryNormal,
            };
            (calls.append)(calls.context, &label);
        }
        send_all(calls, ready.take_messages(), false);
        (calls.await_sync)(calls.context, ready.number());
        send_all(calls, ready.take_persisted_messages(), true);
        for read in ready.read_states() {
            (calls.confirm)(calls.context, number_of(&read.request_ctx));
        }
        let committed = ready.take_committed_entries();
        node.advance_append_async(ready);
        for entry in committed {
            let change = (calls.apply)(calls.context, entry.index);
            if change.kind != 0 {
                let change = ConfChange {
                    change_type: CHANGES[change.kind as usize - 1],
                    node_id: change.id,
                    ..Default::default()
                };
                node.apply_conf_change(&change).expect("a valid change");
            }
            node.advance_apply_to(entry.index);
        }
    }
}

#[no_mangle]
pub extern "C" fn engine_status(engine: &Engine) -> Status {
    let raft = &engine.node.raft;
    Status {
        term: raft.term,
        leader: raft.leader_id,
        commit: raft.raft_log.committed,
        leads: raft.state == StateRole::Leader,
        transfers: raft.lead_transferee.is_some(),
        changes_members: raft.has_pending_conf(),
    }
}

#[no_mangle]
pub extern "C" fn engine_progress(engine: &Engine, id: u64) -> Progress {
    let known = engine.node.raft.prs().get(id);
    known.map_or_else(Progress::default, |progress| Progress {
        matched: progress.matched,
        needs_snapshot: progress.state == ProgressState::Snapshot,
    })
}
