//! Runs a built function as Lambda would: a process that polls the Runtime API.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::Router;
use axum::body::Bytes;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use axum::routing::{get, post};
use serde_json::Value;
use tokio::process::Child;
use tokio::sync::{Mutex, mpsc};

use crate::{Reply, Server, binary, command, repository, text};

struct Queues {
    events: Mutex<mpsc::Receiver<Value>>,
    results: mpsc::Sender<Value>,
}

pub struct Lambda {
    process: Child,
    events: mpsc::Sender<Value>,
    results: mpsc::Receiver<Value>,
    _api: Server,
}

/// A sample from `events/`.
pub fn event(name: &str) -> Value {
    serde_json::from_slice(&std::fs::read(repository().join("events").join(name)).unwrap()).unwrap()
}

/// The sample bounce, about `address`.
pub fn bounce_of(address: &str) -> Value {
    let sample = event("hooks-ses-bounce.json").to_string();
    serde_json::from_str(&sample.replace("bounce@simulator.amazonses.com", address)).unwrap()
}

impl Lambda {
    pub async fn start(name: &str, variables: &BTreeMap<String, String>) -> Self {
        let ((events, next_event), (result, results)) = (mpsc::channel(1), mpsc::channel(1));
        let routes = Router::new()
            .route("/2018-06-01/runtime/invocation/next", get(next))
            .route("/2018-06-01/runtime/invocation/{id}/{outcome}", post(finish));
        let api = Server::start(
            routes.with_state(Arc::new(Queues { events: Mutex::new(next_event), results: result })),
        )
        .await;
        let process = command(&binary(name))
            .envs(variables)
            .env("AWS_LAMBDA_RUNTIME_API", api.url.trim_start_matches("http://"))
            .envs([
                ("AWS_LAMBDA_FUNCTION_NAME", name),
                ("AWS_LAMBDA_FUNCTION_MEMORY_SIZE", "256"),
                ("AWS_LAMBDA_FUNCTION_VERSION", "1"),
            ])
            .spawn()
            .unwrap();
        Self { process, events, results, _api: api }
    }

    /// The function's result, or its error report.
    pub async fn invoke(&mut self, event: Value) -> Value {
        self.events.send(event).await.unwrap();
        tokio::select! {
            result = self.results.recv() => result.unwrap(),
            status = self.process.wait() => panic!("the function ended: {status:?}"),
        }
    }

    /// For an API Gateway event.
    pub async fn http(&mut self, event: Value) -> Reply {
        let result = self.invoke(event).await;
        let single = result["headers"].as_object().into_iter().flatten();
        let multiple = result["multiValueHeaders"]
            .as_object()
            .into_iter()
            .flatten()
            .map(|(name, values)| (name, &values[0]));
        Reply {
            status: result["statusCode"].as_u64().unwrap_or_else(|| panic!("{result}")) as u16,
            headers: single
                .chain(multiple)
                .map(|(name, value)| (name.parse().unwrap(), text(value).parse().unwrap()))
                .collect(),
            body: serde_json::from_str(result["body"].as_str().unwrap_or_default()).unwrap_or_default(),
        }
    }

    /// For a process that logs more than a pipe holds, and would stop until someone read it.
    #[expect(clippy::disallowed_methods, reason = "a test is not frozen")]
    pub fn without_logs(mut self) -> Self {
        let mut logs = self.process.stdout.take().unwrap();
        tokio::spawn(async move { tokio::io::copy(&mut logs, &mut tokio::io::sink()).await });
        self
    }

    /// The most memory that the process has held, in MiB.
    pub fn peak_memory(&self) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.process.id().unwrap())).unwrap();
        let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
        line.trim_end_matches("kB").trim().parse::<u64>().unwrap() / 1024
    }

    /// Ends the process, and gives all that it wrote.
    pub async fn stop(mut self) -> String {
        self.process.start_kill().unwrap();
        let output = self.process.wait_with_output().await.unwrap();
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
    }

    /// Asserts that the process fails before it asks for an event, and gives its reason.
    pub async fn refusal(self) -> String {
        let ended = tokio::time::timeout(std::time::Duration::from_secs(60), self.process.wait_with_output());
        let output = ended.await.expect("the function should not start").unwrap();
        assert!(!output.status.success());
        String::from_utf8(output.stderr).unwrap()
    }
}

async fn next(State(queues): State<Arc<Queues>>) -> impl IntoResponse {
    let event = queues.events.lock().await.recv().await.unwrap_or_default();
    let headers = [
        ("lambda-runtime-aws-request-id", uuid::Uuid::new_v4().to_string()),
        ("lambda-runtime-deadline-ms", "4102444800000".to_owned()),
        (
            "lambda-runtime-invoked-function-arn",
            "arn:aws:lambda:us-east-1:123456789012:function:test".to_owned(),
        ),
    ];
    (headers, event.to_string())
}

async fn finish(State(queues): State<Arc<Queues>>, body: Bytes) -> StatusCode {
    queues.results.send(serde_json::from_slice(&body).unwrap()).await.unwrap();
    StatusCode::ACCEPTED
}
