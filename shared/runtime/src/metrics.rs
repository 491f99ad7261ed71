//! A log line's metrics, in CloudWatch's embedded format.

use std::collections::BTreeMap;

use rules::time::Timestamp;
use serde::Serialize;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub enum Metric {
    Sent,
    /// No provider took a message. A bad target or an opt-out is not one.
    SendFailures,
    Verified,
    Refusals,
    Errors,
    BudgetUsedPercent,
    /// The adaptive guard refused a request, or asked for a puzzle.
    GuardStopped,
    /// It doubted a request, and let it go.
    GuardWatched,
    /// A route takes codes, and few or none are entered.
    RouteCollapsed,
}

#[derive(Serialize)]
pub(crate) struct Metrics<'a> {
    #[serde(rename = "_aws")]
    metadata: Metadata,
    #[serde(rename = "Stack")]
    stack: &'a str,
    #[serde(flatten)]
    values: &'a BTreeMap<Metric, i64>,
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct Metadata {
    timestamp: i64,
    cloud_watch_metrics: [Directive; 1],
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct Directive {
    namespace: &'static str,
    dimensions: [[&'static str; 1]; 1],
    metrics: Vec<Definition>,
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct Definition {
    name: Metric,
}

impl<'a> Metrics<'a> {
    /// `None` if there are no `values`.
    pub fn of(values: &'a BTreeMap<Metric, i64>, stack: &'a str, at: Timestamp) -> Option<Self> {
        let metrics = values.keys().map(|&name| Definition { name }).collect();
        let directive = Directive { namespace: "Countersign", dimensions: [["Stack"]], metrics };
        let metadata = Metadata { timestamp: at.0, cloud_watch_metrics: [directive] };
        (!values.is_empty()).then_some(Self { metadata, stack, values })
    }
}
