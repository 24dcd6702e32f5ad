// What the JSON API gives, as far as the scripts use it. Times are ISO 8601.

type Query = Record<string, string | number | null | undefined>;
type Content = import("preact").ComponentChildren;
type Point = [string, number | null, ...(number | null)[]];
type Span = [string, string | null];
type Limits = [number | null, number | null];
/** A stretch of time, in seconds since 1970. */
type View = [number, number];

interface Route {
  page: string;
  argument: string;
  query: Record<string, string>;
}
interface Answer<Data> {
  data?: Data;
  error?: string;
  isLoading: boolean;
}
interface Named {
  sensor: string;
  name?: string | null;
  unit?: string | null;
}

interface Status {
  kafka: boolean;
  loaded: boolean;
  revision: number;
  user: string;
  is_named: boolean;
  kinds: string[];
  questions: number;
  login: "token" | "proxy" | null;
  sign_out_url: string | null;
  unwatched_partitions: number;
}

interface Episode {
  id: string;
  sentence: string;
  incidents: number;
  sensors: number;
  open: number;
  unanswered: number;
  disputed: number;
  severity: string;
  is_surge: boolean;
  as_of: string;
  opened: string;
  kinds: number;
  groups: number;
  members?: Incident[];
  /** Those that an answer on the chosen incident is for. */
  alike?: {
    incidents: number;
    sensors: number;
    answered: number;
    names: string[];
    listed: string[];
  };
}

interface Incident extends Named {
  id: string;
  episode: string;
  type: string;
  status: string;
  severity: string;
  kind: string;
  group: string;
  opened: string;
  reason: string;
  ending?: string | null;
  answer?: string | null;
  note?: string | null;
  disputed?: boolean;
  basis?: string | null;
  repeats?: number | null;
  last_repeat?: string | null;
  event?: Episode | null;
}

interface IncidentPage {
  incidents: Incident[];
  next?: string | null;
}

interface IncidentDetail extends Incident {
  spared: boolean;
  verdicts: {
    at: string;
    by: string;
    label: "anomaly" | "normal" | "retract";
    note: string | null;
  }[];
  alerts: {
    ts: string;
    status: string;
    reason: string;
    ending: string | null;
    basis: string | null;
    forest: { id: string; version: number };
    contributors?: (Named & { share: number })[] | null;
  }[];
}

interface Drawing extends Partial<Named> {
  readings: Point[];
  usual?: Point[];
  rises?: Point[] | null;
  /** The nearest shape that the sensor has had, at the times and level of the odd one. */
  nearest_shape?: Point[];
}

interface Evidence extends Drawing {
  view?: [string, string];
  span?: Span;
  mark?: Point | null;
  related?: Drawing[];
  health?: Point[];
  usual_from?: string;
  alike?: Incident[];
}

/** `colour` names a variable of plot.css. A strip is drawn along the top only. */
interface Shade {
  span: Span;
  colour: string;
  isStrip?: boolean;
}
interface Marks {
  shades?: Shade[];
  ring?: Point | null;
  flags?: string[];
  range?: Limits;
}
interface Chart extends Marks {
  caption?: string;
  height: number;
  drawing?: Drawing;
  health?: Point[];
}
interface PlotOptions {
  isUtc: boolean;
  view?: View;
  onDrag?: (view: View) => void;
  onZoom?: (view?: View) => void;
  onPick?: (at: number) => void;
}

interface Rule {
  id: string;
  rule: string;
  action: string;
  scope: string;
  name: string;
  from: string | null;
  until: string | null;
  range: Limits;
  amount: number | null;
  when: [string, ...Limits] | null;
  seconds: number | null;
  within_seconds: number | null;
  severity: string | null;
  problems?: string[];
}

interface RulePreview extends Rule {
  sensors: number;
  warnings?: string[];
  examples: (Drawing &
    Named & { inside: number; without: Span[]; with: Span[]; warnings: string[] })[];
}

interface Sensor extends Named {
  kind: string;
  group: string;
  state: string | null;
  behind: boolean;
  muted: boolean;
}

interface SensorDetail extends Sensor {
  forest: { id: string; version: number };
  has_baseline: boolean;
  neighbours: string[];
  neighbour_names: string[];
  rules: Rule[];
  next: {
    last_ts: string;
    last_value: number;
    alerts: Limits[];
    limits: [number, number] | null;
    has_open_incident: boolean;
  };
}

interface Mark {
  ts: string;
  by: string;
  note: string | null;
  effect: string | null;
}
type Counts = Record<string, number>;
interface Overview {
  has_roster: boolean;
  total: Counts;
  group_count: number;
  groups: (Counts & { name: string })[];
  kinds: (Counts & { name: string })[];
}

interface Explanation extends Named {
  ts: string;
  value: number;
  notes: string[];
  steps: [string, string][];
  signals: { name: string; value: number | null; usual: number | null; share: number }[];
}

interface Machine {
  group: string;
  state: string;
  health: number | null;
  abstained: number | null;
  sentence: string;
}
type MachineSensor = Named &
  Partial<Drawing> & { furthest: number | null; is_input: boolean; is_always_input: boolean };
interface Stretch {
  from: string;
  until: string;
}
interface Baseline {
  class: string | null;
  version: number;
  coverage: string;
  warnings: string[];
  stretches: Stretch[];
  verdicts: Stretch[];
  versions: { version: number; made?: string; reason?: string }[];
}
interface LoggedEvent {
  event: string;
  ts: string;
  sensor: string | null;
}
interface MachineDetail extends Machine {
  trace: Point[];
  sensors: MachineSensor[];
  baseline: Baseline | null;
  blamed: { sensor: string; name: string }[];
  outlook: Prospect | null;
  is_renewed: boolean;
  has_failed: boolean;
  events: LoggedEvent[];
}
interface Prospect {
  group: string;
  class: string;
  rank: number | null;
  state: string;
  health: number | null;
  trend: number | null;
  sensor: string;
  time_left_low: number | null;
  time_left: number | null;
  time_left_high: number | null;
  note: string;
}
interface Outlook {
  machines: Prospect[];
  sensor_names: string[];
  total: number;
  made: string;
  summary: string[];
  classes: { name: string; machines: number }[];
  failed: string[];
  failed_count: number;
}
interface BaselinePreview {
  kept_verdicts: number;
  coverage: string;
  warnings: string[];
  health: Point[];
  incidents: Span[];
}

interface ForestVersion {
  version: number;
  made?: string;
  reason?: string;
  anomalies?: number;
  normals?: number;
  too_common?: number;
}
interface Forest {
  id: string;
  held: string | null;
  versions: ForestVersion[];
  refusals: { at: string; why: string }[];
}
interface Learning {
  precision: { day: string; real: number; not_real: number }[];
  forests: Forest[];
  spared: { count: number; latest: Incident[] };
  before: number | null;
  after: number | null;
}

/** A write. `what` names it and its target, and no other with the same `target` runs meanwhile. */
interface Action {
  key: string;
  path: string;
  method: string;
  body: object;
  what: string;
  target: string;
  verdict?: { id: string; href: string; isReal: boolean };
  undoes?: string;
  /** Undo was pressed while it was on its way. */
  isRegretted?: boolean;
}
interface Saved {
  action?: string;
  advice?: string;
  warnings?: string[];
  sensors?: string[];
  added?: Rule[];
  until?: string;
  version?: number;
  restored?: number;
  replaced?: number;
  by?: string;
  logged?: string;
  effect?: string;
  disputes?: { sensor: string; by: string; label: string }[];
}
interface Message {
  key: string;
  text: string;
  more?: string;
  isTrouble?: boolean;
}
interface Undoable {
  action: string;
  what: string;
  href: string;
  by: string;
}
