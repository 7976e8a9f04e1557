// What the console reads of the JSON API. net/http/api/openapi.json has the meanings.

type Kind = "queue" | "topic" | "subscription";

interface Info {
  version: string;
  disk_full: boolean;
  key_name: string;
  rights: string[];
}

interface Receiver {
  entity: string;
  place: "main" | "dlq" | "transfer_dlq";
  mode: "peek_lock" | "receive_and_delete" | "browse";
  client: string | null;
  session_id: string | null;
  credit: number;
  locked: number;
  locked_sequence_numbers: number[];
}

interface Connection {
  client: string;
  container_id: string;
  product: string;
  key_name: string | null;
  tls: boolean;
  websocket: boolean;
  opened_time: string;
  links: number;
  receivers: number;
  locked: number;
}

interface Session {
  session_id: string;
  active: number;
  retrying: number;
  held: boolean;
  client: string | null;
  locked: number;
  locked_until_time: string | null;
  state_bytes: number;
}

interface Member {
  id: string;
  peer: string;
  role: "leader" | "follower" | "learner";
  reachable: boolean | null;
  silent_ms: number | null;
  lag_entries: number | null;
  receiving_snapshot: boolean;
  disk_full: boolean;
  clock_ahead_ms: number;
}

interface Cluster {
  cluster: string | null;
  quorum: boolean;
  spare_voters: number | null;
  term: number;
  kept_log_bytes: number;
  members: Member[];
}

interface Rule {
  name: string;
  properties: Record<string, any>;
}

/** What the stats of an entity and the broker's samples of it have in common. */
interface Counts {
  active: number;
  retrying: number;
  dead_letter: number;
  transfer_dead_letter?: number;
  enqueued_total: number;
  completed_total: number;
  dead_lettered_total: number;
}

interface Stats {
  entity: string;
  active: number;
  locked: number;
  scheduled: number;
  deferred: number;
  retrying: number;
  transferring: number;
  dead_letter: number;
  transfer_dead_letter: number;
  dead_letter_reasons: Record<string, number>;
  transfer_dead_letter_reasons: Record<string, number>;
  oldest_dead_letter_age_s: number | null;
  size_bytes: number;
  faulted_sequence_number: number | null;
  forwarded_dead_letter: number;
  damaged: number;
  paused: "Disabled" | "SendDisabled" | "ReceiveDisabled" | null;
  receivers: number;
  enqueued_total: number;
  completed_total: number;
  dead_lettered_total: number;
}

interface Entity {
  entity: string;
  kind: Kind;
  partition_count: number;
  subscription_count?: number;
  properties: Record<string, any>;
  stats: Stats;
}

interface Setting {
  name: string;
  type: "boolean" | "integer" | "real" | "duration" | "choice" | "text" | "entity" | "group";
  default: string;
  help: string;
  kinds: Kind[];
  choices: string[];
  fixed: boolean;
  extension: boolean;
  inert: boolean;
}

interface Message {
  [member: string]: any;
  sequence_number: number;
  body?: string;
  body_base64?: string;
  body_bytes: number;
  body_truncated?: boolean;
  body_text?: string;
  body_text_from?: string[];
}

interface Group {
  id: string;
  entity: string;
  place: "main" | "dlq" | "transfer_dlq";
  count: number;
  partial: boolean;
  reason: string;
  description: string;
  first_seen: string;
  last_seen: string;
  trend: number[];
  example_sequence_number: number;
}

interface MessageSelection {
  reason?: string[];
  group?: string;
  description?: string;
  message_id?: string;
  forwarded?: boolean;
  text?: string;
  where?: string;
  since?: string;
  before?: string;
  sequence_numbers?: number[];
}

interface Job {
  id: number;
  type: "purge" | "redrive";
  state: "running" | "done" | "cancelled" | "failed";
  entity: string;
  place: "main" | "dlq" | "transfer_dlq";
  destination: string | null;
  dry_run: boolean;
  total: number;
  examined: number;
  taken: number;
  skipped_locked: number;
  filter_failures: number;
  filter_error: string | null;
  died_again: number;
  to_sources: boolean;
  skipped_unfit: number;
  unfit_error: string | null;
  skipped_source: number;
  source_error: string | null;
  broken_json: number;
  previews: { sequence_number: number; before: string; after: string }[];
  started_time: string;
  message: string | null;
}

declare const Chart: typeof import("chart.js").Chart;

// The console's own.

type Child = Node | string | false | null | undefined | Child[];

/** A page or a part of one. It is told each change of the address's query. */
interface View {
  element: HTMLElement;
  show(query: URLSearchParams): void;
}
