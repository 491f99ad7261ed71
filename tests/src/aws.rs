//! A proxy between the SDK and the dev server's AWS endpoint. It records each call, and breaks some on demand.

use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use axum::Router;
use axum::body::Bytes;
use axum::extract::State;
use axum::http::{HeaderMap, Method, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};

use crate::overlap::Overlap;
use crate::{Server, client};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    Throttle,
    Conflict,
    /// An earlier try of the same transaction has not ended.
    InProgress,
    ServerError,
    /// An error that no retry mends.
    Refuse,
    /// Never applied and never answered.
    Hang,
    /// Applied, and then the connection breaks.
    LoseReply,
    /// One of End User Messaging's exceptions, and its reason.
    Because(&'static str, &'static str),
    /// A batch read that returns every key as unprocessed.
    Unprocessed,
    /// Waits until `AwsProxy::while_held` is done, then goes through.
    Hold,
}

#[derive(Clone, Debug)]
pub struct AwsCall {
    /// Such as `UpdateItem`, `Publish` or `SendEmail`.
    pub operation: String,
    pub body: String,
    /// The SDK's own count of its tries.
    pub attempt: String,
}

/// As DynamoDB bills them, with the indexes' writes, and the calls that consumed them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Units {
    pub read: f64,
    pub write: f64,
    pub calls: usize,
}

struct Rule {
    operation: String,
    skip: usize,
    times: usize,
    fault: Fault,
}

struct Shared {
    upstream: OnceLock<String>,
    client: reqwest::Client,
    rules: Mutex<Vec<Rule>>,
    calls: Mutex<Vec<AwsCall>>,
    overlap: OnceLock<Overlap>,
    units: Mutex<Option<Units>>,
    /// While round trips are counted: the calls that wait for the test to let them go.
    waiting: Mutex<Option<Vec<tokio::sync::oneshot::Sender<()>>>>,
    held: tokio::sync::Notify,
    resumed: tokio::sync::Notify,
}

pub struct AwsProxy {
    shared: Arc<Shared>,
    pub server: Server,
}

pub const ALWAYS: usize = usize::MAX;
/// In place of an operation's name: any call to DynamoDB.
pub const STORE: &str = "store";
/// Likewise, any call about the adaptive guard's counts.
pub const GUARD: &str = "guard";

impl AwsProxy {
    pub async fn start() -> Self {
        let shared = Arc::new(Shared {
            upstream: OnceLock::new(),
            client: client(),
            rules: Mutex::default(),
            calls: Mutex::default(),
            overlap: OnceLock::new(),
            units: Mutex::default(),
            waiting: Mutex::default(),
            held: Default::default(),
            resumed: Default::default(),
        });
        Self { server: Server::start(Router::new().fallback(relay).with_state(shared.clone())).await, shared }
    }

    pub fn forward_to(&self, url: &str) {
        self.shared.upstream.set(url.to_owned()).unwrap();
    }

    /// Breaks the next `times` calls of `operation`.
    pub fn fail(&self, operation: &str, times: usize, fault: Fault) {
        self.fail_after(operation, 0, times, fault);
    }

    pub fn fail_after(&self, operation: &str, skip: usize, times: usize, fault: Fault) {
        self.shared.rules.lock().unwrap().push(Rule { operation: operation.to_owned(), skip, times, fault });
    }

    /// Ends every fault, and says whether any rule was still waiting for its call.
    pub fn heal(&self) -> bool {
        self.shared.rules.lock().unwrap().drain(..).filter(|rule| rule.times > 0).count() > 0
    }

    /// Waits for a call to be held by `Fault::Hold`, and leaves it so.
    pub async fn held(&self) {
        self.shared.held.notified().await;
    }

    /// Runs `meanwhile` while a call is held by `Fault::Hold`, then lets that call go.
    pub async fn while_held<T>(&self, meanwhile: impl IntoFuture<Output = T>) -> T {
        self.held().await;
        let output = meanwhile.await;
        self.shared.resumed.notify_one();
        output
    }

    /// From now on calls take as long as DynamoDB's, and one that meets a transaction on an item is cancelled.
    pub fn add_latency_and_conflicts(&self) {
        self.shared.overlap.get_or_init(Overlap::default);
    }

    pub fn conflicts(&self) -> usize {
        self.shared.overlap.get().unwrap().conflicts.load(Ordering::Relaxed)
    }

    /// What the store's calls consume while `work` runs.
    pub async fn units_of<T>(&self, work: impl IntoFuture<Output = T>) -> (T, Units) {
        *self.shared.units.lock().unwrap() = Some(Units::default());
        let output = work.await;
        (output, self.shared.units.lock().unwrap().take().unwrap())
    }

    /// Holds the store's calls, and lets each group go once it has its size in `groups`. So `work` ends only if it
    /// makes exactly those calls, and none waits for the reply to another in its own group.
    pub async fn in_round_trips<T>(&self, groups: &[usize], work: impl IntoFuture<Output = T>) -> T {
        let waiting = || self.shared.waiting.lock().unwrap();
        *waiting() = Some(Vec::new());
        let release = async {
            for size in groups {
                while waiting().as_ref().unwrap().len() < *size {
                    tokio::time::sleep(Duration::from_millis(5)).await;
                }
                waiting().as_mut().unwrap().drain(..*size).for_each(|call| call.send(()).unwrap());
            }
        };
        let both = tokio::time::timeout(Duration::from_secs(120), async { tokio::join!(work, release).0 });
        let output = both.await.unwrap_or_else(|_| panic!("the calls did not come as {groups:?}"));
        *waiting() = None;
        output
    }

    /// The calls since this was last asked.
    pub fn take_calls(&self) -> Vec<AwsCall> {
        std::mem::take(&mut self.shared.calls.lock().unwrap())
    }

    pub fn take_operations(&self) -> Vec<String> {
        self.take_calls().into_iter().map(|call| call.operation).collect()
    }
}

async fn relay(
    State(shared): State<Arc<Shared>>,
    method: Method,
    uri: Uri,
    mut headers: HeaderMap,
    mut body: Bytes,
) -> Response {
    let target = headers
        .get("x-amz-target")
        .map(|value| value.to_str().unwrap().rsplit('.').next().unwrap().to_owned());
    let is_store = headers.get("x-amz-target").is_some_and(|it| it.as_bytes().starts_with(b"DynamoDB"));
    // The worker adds to the charts' counts whenever it runs, and no test is about those calls.
    let request_text = String::from_utf8_lossy(&body).into_owned();
    // Only a rule for `GUARD` breaks a call that is about nothing but the pumping guard's counts.
    let has_guards = request_text.contains("GUARD#");
    let is_guards = (has_guards || request_text.contains("PREFIX#")) && !request_text.contains("TARGET#");
    let is_watched = !request_text.contains("STATISTICS#") && !is_guards;
    let operation = target.unwrap_or_else(|| match (method.as_str(), uri.path()) {
        (_, "/") => "Publish".to_owned(),
        ("GET", _) => "GetSuppressedDestination".to_owned(),
        ("DELETE", _) => "DeleteSuppressedDestination".to_owned(),
        _ => "SendEmail".to_owned(),
    });
    let fault = shared.rules.lock().unwrap().iter_mut().find_map(|rule| {
        let is_meant = match rule.operation == GUARD {
            true => has_guards,
            false => is_watched && (rule.operation == operation || (is_store && rule.operation == STORE)),
        };
        if rule.times == 0 || !is_meant {
            return None;
        }
        if rule.skip > 0 {
            rule.skip -= 1;
            return None;
        }
        rule.times -= 1;
        Some(rule.fault)
    });
    if is_watched {
        let attempt = headers["amz-sdk-request"].to_str().unwrap().to_owned();
        let call =
            AwsCall { operation: operation.clone(), body: String::from_utf8_lossy(&body).into(), attempt };
        shared.calls.lock().unwrap().push(call);
    }
    if let Some(response) = fault.and_then(|fault| refusal(fault, &operation, &body)) {
        return response;
    }
    match fault {
        Some(Fault::Hang) => tokio::time::sleep(Duration::from_secs(3600)).await,
        Some(Fault::Hold) => {
            shared.held.notify_one();
            shared.resumed.notified().await;
        }
        _ => {}
    }
    let (turn, its_turn) = tokio::sync::oneshot::channel();
    let is_waiting = is_store && shared.waiting.lock().unwrap().as_mut().map(|all| all.push(turn)).is_some();
    if is_waiting {
        its_turn.await.unwrap();
    }
    let mut request: Value = serde_json::from_slice(&body).unwrap_or_default();
    let _held = match shared.overlap.get().filter(|_| is_store) {
        Some(overlap) => match overlap.enter(&request).await {
            None => return refusal(Fault::Conflict, &operation, &body).unwrap(),
            held => held,
        },
        None => None,
    };
    if is_store && shared.units.lock().unwrap().is_some() {
        request["ReturnConsumedCapacity"] = json!("INDEXES");
        body = request.to_string().into();
        headers.remove("content-length");
    }
    let url = format!("{}{uri}", shared.upstream.wait());
    let reply = shared.client.request(method, url).headers(headers).body(body).send().await.unwrap();
    if fault == Some(Fault::LoseReply) {
        let broken = futures_util::stream::once(async { Err::<Bytes, _>(std::io::Error::other("lost")) });
        return axum::body::Body::from_stream(broken).into_response();
    }
    let (status, headers, body) = (reply.status(), reply.headers().clone(), reply.bytes().await.unwrap());
    if let Some(units) = shared.units.lock().unwrap().as_mut().filter(|_| is_store) {
        let consumed = &serde_json::from_slice::<Value>(&body).unwrap()["ConsumedCapacity"];
        units.calls += 1;
        // A refused write is billed too, and reports nothing.
        let spent = consumed.get(0).unwrap_or(consumed)["CapacityUnits"].as_f64().unwrap_or(1.0);
        *(if ["BatchGetItem", "Query"].contains(&&*operation) {
            &mut units.read
        } else {
            &mut units.write
        }) += spent;
    }
    (status, headers, body).into_response()
}

fn refusal(fault: Fault, operation: &str, body: &[u8]) -> Option<Response> {
    let request: Value = serde_json::from_slice(body).unwrap_or_default();
    let kind = |name: &str| json!({"__type": format!("com.amazonaws.dynamodb.v20120810#{name}")});
    let (status, reply) = match fault {
        Fault::Throttle if operation == "Publish" => {
            let xml =
                "<ErrorResponse><Error><Type>Sender</Type><Code>Throttling</Code></Error></ErrorResponse>";
            return Some((StatusCode::BAD_REQUEST, xml).into_response());
        }
        Fault::Throttle if operation == "SendEmail" => {
            (StatusCode::TOO_MANY_REQUESTS, kind("TooManyRequestsException"))
        }
        Fault::Because(exception, reason) => {
            (StatusCode::BAD_REQUEST, json!({"__type": exception, "Reason": reason}))
        }
        Fault::Throttle => (StatusCode::BAD_REQUEST, kind("ThrottlingException")),
        Fault::InProgress => (StatusCode::BAD_REQUEST, kind("TransactionInProgressException")),
        Fault::Refuse => (StatusCode::BAD_REQUEST, kind("AccessDeniedException")),
        Fault::ServerError => (StatusCode::INTERNAL_SERVER_ERROR, kind("InternalServerError")),
        Fault::Conflict if operation == "TransactWriteItems" => {
            let mut reply = kind("TransactionCanceledException");
            let actions = 0..request["TransactItems"].as_array().unwrap().len();
            reply["CancellationReasons"] = actions
                .map(|n| json!({"Code": if n == 0 { "TransactionConflict" } else { "None" }}))
                .collect();
            (StatusCode::BAD_REQUEST, reply)
        }
        Fault::Conflict => (StatusCode::BAD_REQUEST, kind("TransactionConflictException")),
        Fault::Unprocessed => {
            (StatusCode::OK, json!({"Responses": {}, "UnprocessedKeys": request["RequestItems"]}))
        }
        Fault::Hang | Fault::LoseReply | Fault::Hold => return None,
    };
    Some((status, [("content-type", "application/x-amz-json-1.0")], reply.to_string()).into_response())
}
