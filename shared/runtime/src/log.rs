//! One JSON line for each unit of work. It never holds a code, a hash, a token or a full target.
//!
//! The line is also the metrics, in CloudWatch's embedded format. That needs a nested object at the top level,
//! which `tracing`'s formatters cannot write. With no subscriber, other crates' lines are dropped too,
//! and the SDK's would hold whole requests.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::io::Write;
use std::sync::OnceLock;
use std::time::Instant;

use rules::history::Route;
use rules::target::Target;
use serde::Serialize;
use serde_json::{Map, Value, json};
use uuid::Uuid;

use crate::clock::{Clock, SystemClock};
pub use crate::metrics::Metric;
use crate::metrics::Metrics;

/// What the code under a request has learnt that belongs on its line.
#[derive(Default)]
struct Notes {
    fields: Map<String, Value>,
    faults: Vec<String>,
    metrics: BTreeMap<Metric, i64>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Line<'a> {
    timestamp: String,
    version: &'a str,
    request_id: &'a str,
    route: &'a str,
    outcome: &'a str,
    duration_ms: f64,
    #[serde(skip_serializing_if = "String::is_empty")]
    faults: String,
    #[serde(flatten)]
    fields: Map<String, Value>,
    #[serde(flatten)]
    metrics: Option<Metrics<'a>>,
}

struct Sink {
    write: Box<dyn Fn(&str) + Send + Sync>,
    /// The metrics' one dimension.
    stack: String,
}

static SINK: OnceLock<Sink> = OnceLock::new();

tokio::task_local! {
    static NOTES: RefCell<Notes>;
}

/// Only the first call counts.
pub fn init<W: Write>(writer: impl Fn() -> W + Send + Sync + 'static) {
    SINK.get_or_init(|| Sink {
        // A log that cannot be written must not fail the request.
        write: Box::new(move |line| drop(writer().write_all(line.as_bytes()))),
        stack: std::env::var("OTP_STACK").unwrap_or_else(|_| "countersign".to_owned()),
    });
}

/// Runs `work` and writes its line. `outcome` names the result.
pub async fn logged<T>(
    request_id: &str,
    route: &str,
    work: impl Future<Output = T>,
    outcome: impl FnOnce(&T) -> &'static str,
) -> T {
    let started = Instant::now();
    let noted = async { (work.await, NOTES.with(RefCell::take)) };
    let (result, mut notes) = NOTES.scope(RefCell::default(), noted).await;
    let Some(sink) = SINK.get() else { return result };
    let (outcome, now) = (outcome(&result), SystemClock.now());
    notes.metrics.extend((outcome == "unavailable").then_some((Metric::Errors, 1)));
    let line = Line {
        timestamp: now.rfc3339(),
        version: env!("CARGO_PKG_VERSION"),
        request_id,
        route,
        outcome,
        duration_ms: started.elapsed().as_micros() as f64 / 1000.0,
        faults: notes.faults.join("; "),
        fields: notes.fields,
        metrics: Metrics::of(&notes.metrics, &sink.stack, now),
    };
    (sink.write)(&(serde_json::to_string(&line).expect("a line is plain data") + "\n"));
    result
}

pub fn note_metric(metric: Metric, value: i64) {
    note(|notes| notes.metrics.insert(metric, value));
}

pub fn note_target(target: &Target) {
    note(|notes| notes.fields.insert("target".to_owned(), json!(target.masked())));
    target.line().iter().for_each(|line| note_country(&line.country));
}

pub fn note_country(country: &str) {
    note(|notes| notes.fields.insert("country".to_owned(), json!(country)));
}

pub fn note_route(Route { provider, channel }: &Route) {
    note(|notes| notes.fields.insert("channel".to_owned(), json!(channel)));
    note(|notes| notes.fields.insert("provider".to_owned(), json!(provider)));
}

pub fn note_challenge(id: Uuid) {
    note(|notes| notes.fields.insert("challengeId".to_owned(), json!(id)));
}

/// Each takes tens of milliseconds, so the count explains a duration.
pub fn note_password_hash() {
    note(|notes| {
        let count = notes.fields.entry("passwordHashes").or_insert(Value::Null);
        *count = json!(count.as_u64().unwrap_or(0) + 1);
    });
}

/// For an operator's eyes. Pass error codes, never another service's message, which may quote the request.
pub fn note_fault(fault: impl ToString) {
    note(|notes| notes.faults.push(fault.to_string()));
}

fn note<T>(write: impl FnOnce(&mut Notes) -> T) {
    // Outside `logged` there is no line to add to.
    let _ = NOTES.try_with(|notes| write(&mut notes.borrow_mut()));
}
